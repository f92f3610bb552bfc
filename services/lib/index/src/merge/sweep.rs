//! Reclaims the space of removed contexts.
//!
//! A sweep marks the removed contexts and every run that exists, and planning then rewrites those runs. When none of
//! them is left, no entry names a marked context, so its row can go too.

use sqlx::PgPool;

use super::{RUNS_LOCK, recent};

/// A sweep rewrites the whole index, so it waits until this fraction of it is removed, and at least this many entries.
const REMOVED_FRACTION: i64 = 10;
const FEWEST_ENTRIES: i64 = 50_000;
/// It also starts at this many removed contexts, and takes no more: merges hold their numbers in memory.
pub(super) const MOST_CONTEXTS: i64 = 2_000_000;
const ROWS_DELETED_AT_ONCE: i64 = 50_000;

/// Starts a sweep that is due, or tidies up after one that is done. Returns whether it did either.
pub(super) async fn advance(pool: &PgPool) -> sqlx::Result<bool> {
    let statement = "select exists (select from index_runs where needs_sweep),
        exists (select from contexts where state = 'sweeping')";
    match sqlx::query_as(statement).fetch_one(pool).await? {
        (true, _) => Ok(false),
        (false, true) => {
            let statement = "delete from contexts where ctid = any(array(
                    select ctid from contexts where state = 'sweeping' limit $1 for update skip locked
                )) and not exists (select from index_runs where needs_sweep)";
            let deleted = sqlx::query(statement).bind(ROWS_DELETED_AT_ONCE).execute(pool).await?.rows_affected();
            Ok(deleted > 0)
        }
        (false, false) => start_if_due(pool).await,
    }
}

async fn start_if_due(pool: &PgPool) -> sqlx::Result<bool> {
    let is_due = "select count(*) >= $1
            or coalesce(sum(entries), 0) >= greatest($2, (select sum(entries) from index_runs) / $3)
        from (select entries from contexts where state = 'removed' limit $1) removed";
    let is_due = sqlx::query_scalar::<_, bool>(is_due).bind(MOST_CONTEXTS).bind(FEWEST_ENTRIES).bind(REMOVED_FRACTION);
    if !is_due.fetch_one(pool).await? {
        return Ok(false);
    }

    let mut transaction = pool.begin().await?;
    sqlx::query("select pg_advisory_xact_lock($1)").bind(RUNS_LOCK).execute(&mut *transaction).await?;
    let mark = "update contexts set state = 'sweeping'
        where ctid = any(array(select ctid from contexts where state = 'removed' limit $1))
            and not exists (select from contexts where state = 'sweeping')";
    if sqlx::query(mark).bind(MOST_CONTEXTS).execute(&mut *transaction).await?.rows_affected() == 0 {
        return Ok(false);
    }
    // In this order: whatever holds an entry of a marked context was committed before the mark.
    recent::pack_all(&mut transaction).await?;
    let statement = "update index_runs set needs_sweep = true; update index_sweeps set started = started + 1";
    sqlx::raw_sql(statement).execute(&mut *transaction).await?;
    transaction.commit().await.map(|()| true)
}
