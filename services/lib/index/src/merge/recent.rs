//! Packs the entries of small advertisements into a run, once there are enough.

use sqlx::{PgConnection, PgPool};

use super::RUNS_LOCK;
use crate::{
    entries::{Entries, Entry},
    key::range_of,
    runs,
};

const PACK_AT_ROWS: i64 = 32_768;
const MOST_ROWS_AT_ONCE: usize = 262_144;

/// Returns how many entries it packed, if it did.
pub(super) async fn pack_if_due(pool: &PgPool) -> sqlx::Result<Option<u64>> {
    let is_due = "select exists (select from index_recent offset $1)";
    if !sqlx::query_scalar::<_, bool>(is_due).bind(PACK_AT_ROWS - 1).fetch_one(pool).await? {
        return Ok(None);
    }

    let mut transaction = pool.begin().await?;
    sqlx::query("select pg_advisory_xact_lock_shared($1)").bind(RUNS_LOCK).execute(&mut *transaction).await?;
    let packed = pack_some(&mut transaction).await?;
    transaction.commit().await?;

    sqlx::raw_sql("vacuum (skip_locked) index_recent").execute(pool).await?;
    Ok(Some(packed as u64).filter(|&packed| packed > 0))
}

/// Packs every row that was committed before the call. The caller holds [`RUNS_LOCK`] alone.
pub(super) async fn pack_all(transaction: &mut PgConnection) -> sqlx::Result<()> {
    while pack_some(transaction).await? == MOST_ROWS_AT_ONCE {}
    Ok(())
}

async fn pack_some(transaction: &mut PgConnection) -> sqlx::Result<usize> {
    let take = "delete from index_recent where ctid = any(array(select ctid from index_recent limit $1))
            and (select pg_try_advisory_xact_lock('index_recent'::regclass::oid::bigint))
        returning position, entry";
    let rows: Vec<(i64, [u8; Entry::BYTES])> =
        sqlx::query_as(take).bind(MOST_ROWS_AT_ONCE as i64).fetch_all(&mut *transaction).await?;
    if !rows.is_empty() {
        let mut entries = Entries::default();
        rows.iter().for_each(|(position, entry)| entries.extend(range_of(*position), Entry::decode(entry)));
        runs::add_run(transaction, runs::sorted(entries, Some).await?).await?;
    }
    Ok(rows.len())
}
