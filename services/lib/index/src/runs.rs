//! New entries: a run for many, rows for few.

use sqlx::{PgConnection, PgExecutor};

use crate::{entries::Entries, page};

/// Fewer entries than this go into `index_recent`, where they cost lookups no further probe.
const MIN_RUN_ENTRIES: usize = 8_192;
/// Each run costs every lookup a probe, so at this many, ingest waits for merging.
const MAX_RUNS: i64 = 24;

/// Whether writers of many entries should wait until merging has caught up.
pub async fn are_too_many(database: impl PgExecutor<'_>) -> sqlx::Result<bool> {
    sqlx::query_scalar("select count(*) >= $1 from index_runs").bind(MAX_RUNS).fetch_one(database).await
}

/// Whether committing this many entries makes a run.
pub fn makes_a_run(entries: usize) -> bool {
    entries >= MIN_RUN_ENTRIES
}

/// Stores entries, each under the context number that `renumber` gives it.
pub(crate) async fn add(
    connection: &mut PgConnection,
    mut entries: Entries,
    renumber: impl Fn(i64) -> Option<i64> + Send + 'static,
) -> sqlx::Result<()> {
    if makes_a_run(entries.len()) {
        return add_run(connection, sorted(entries, renumber).await?).await;
    }
    entries.renumber(renumber);
    let (positions, rows): (Vec<_>, Vec<_>) = entries
        .into_ranges()
        .flat_map(|(range, entries)| entries.into_iter().map(move |entry| (entry.position(range), entry.to_bytes())))
        .unzip();
    if !rows.is_empty() {
        let statement = "insert into index_recent (position, entry) select * from unnest($1::bigint[], $2::bytea[])";
        sqlx::query(statement).bind(positions).bind(rows).execute(connection).await?;
    }
    Ok(())
}

pub(crate) async fn add_run(connection: &mut PgConnection, sorted: Entries) -> sqlx::Result<()> {
    let run = sqlx::query_scalar("insert into index_runs (entries) values ($1) returning id")
        .bind(sorted.len() as i64)
        .fetch_one(&mut *connection)
        .await?;
    page::write(connection, run, sorted).await
}

/// Renumbers and sorts on a thread where it delays no request.
pub(crate) async fn sorted(
    mut entries: Entries,
    renumber: impl Fn(i64) -> Option<i64> + Send + 'static,
) -> sqlx::Result<Entries> {
    let sorting = tokio::task::spawn_blocking(move || {
        entries.renumber(renumber);
        entries.sort();
        entries
    });
    sorting.await.map_err(|_| sqlx::Error::WorkerCrashed)
}
