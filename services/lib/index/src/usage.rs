//! How large the index is, and how much work merging has left.

use sqlx::PgPool;

use crate::{Result, Writer};

/// The state of the index's storage.
#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    /// The whole database on disk.
    pub database_bytes: i64,
    /// Of that, about how much held segments that are gone. It will be reused or given back.
    pub reusable_bytes: i64,
    /// The segments in `--segment-store`.
    pub external_bytes: i64,
    /// These two count advertised entries alone.
    pub runs: i64,
    pub run_entries: i64,
    pub tail_entries: i64,
    /// Entries that merges under way have yet to move.
    pub merge_debt: i64,
}

impl Usage {
    /// Measures it now.
    pub async fn measure(pool: &PgPool, writer: &Writer) -> Result<Self> {
        let measure = sqlx::query_as!(
            Self,
            r#"select pg_database_size(current_database()) as "database_bytes!", $1::bigint as "reusable_bytes!",
                coalesce(sum(bytes) filter (where is_external), 0)::bigint as "external_bytes!",
                count(distinct run) filter (where window_end is null) as "runs!",
                coalesce(sum(served_entries) filter (where window_end is null), 0)::bigint as "run_entries!",
                (select tail_entries from index_head) as "tail_entries!",
                coalesce(sum(served_entries) filter (where merging_into is not null), 0)::bigint as "merge_debt!"
            from segments"#,
            writer.storage.waste_bytes().await? as i64,
        );
        Ok(measure.fetch_one(pool).await?)
    }

    /// What counts against a size limit.
    pub fn stored_bytes(&self) -> i64 {
        (self.database_bytes - self.reusable_bytes).max(0) + self.external_bytes
    }
}

/// Entries of removed contexts that have not been swept out. Ordinary merges may have dropped some already. It reads
/// every such context.
pub async fn removed_entries(pool: &PgPool) -> sqlx::Result<i64> {
    let sum = sqlx::query_scalar!(
        r#"select coalesce(sum(entries), 0)::bigint as "entries!" from contexts where state in ('removed', 'sweeping')"#
    );
    sum.fetch_one(pool).await
}
