//! How large the index is, and how much work merging has left.

use sqlx::PgExecutor;

/// The state of the index's storage.
#[derive(Clone, Copy, Debug, Default, sqlx::FromRow)]
pub struct Usage {
    /// The whole database on disk.
    pub database_bytes: i64,
    /// Of that, about how much of the page table is empty and will be reused. Its file never shrinks.
    pub reusable_bytes: i64,
    pub runs: i64,
    pub run_entries: i64,
    /// Entries that merges under way have yet to move.
    pub merge_debt: i64,
    /// Entries of removed contexts that have not been swept out. Ordinary merges may have dropped some already.
    pub removed_entries: i64,
}

impl Usage {
    /// Measures it now.
    pub async fn measure(database: impl PgExecutor<'_>) -> sqlx::Result<Self> {
        // An entry takes 17 bytes of the table, with its share of a page's overhead.
        let statement = "select *, pg_database_size(current_database()) as database_bytes,
                greatest(0, pg_relation_size('index_pages') - run_entries * 17) as reusable_bytes,
                (select coalesce(sum(entries), 0)::bigint from contexts where state in ('removed', 'sweeping')) as removed_entries
            from (
                select count(*) as runs, coalesce(sum(entries), 0)::bigint as run_entries,
                    coalesce(sum(entries) filter (where merging_into is not null), 0)::bigint as merge_debt
                from index_runs
            ) runs";
        sqlx::query_as(statement).fetch_one(database).await
    }

    /// What counts against a size limit.
    pub fn used_bytes(&self) -> i64 {
        self.database_bytes - self.reusable_bytes
    }
}
