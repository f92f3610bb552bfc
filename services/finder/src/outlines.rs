//! Keeps the outlines of the runs up to date, in the background.

use std::{convert::Infallible, sync::Arc, time::Duration};

use sqlx::PgPool;
use tokio::time::{sleep, timeout};

use crate::Finder;

const LOOK_EVERY: Duration = Duration::from_secs(1);
/// Under many lookups, each moment that a new run goes without its filter is costly.
const LOOK_EVERY_WHEN_BUSY: Duration = Duration::from_millis(50);
const PATIENCE: Duration = Duration::from_secs(10);
/// If the servers behind one name lay their pages out differently, they will seem to move again and again.
const PAUSE_AFTER_MOVE: Duration = Duration::from_secs(30);

pub(crate) async fn keep_current(finder: Arc<Finder>, pool: PgPool) {
    let outlines = &finder.outlines;
    let memory = opentelemetry::global::meter("waypost")
        .u64_gauge("waypost.finder.outlines")
        .with_description("Memory in the filters and page directories of the runs")
        .with_unit("By")
        .build();
    // After a failover this begins again, and what it built before is another server's.
    outlines.clear();
    loop {
        let Err(error) = follow(&finder, &pool, || memory.record(outlines.bytes() as u64, &[])).await;
        outlines.clear();
        memory.record(0, &[]);
        match error {
            Interruption::MovedPages => {
                tracing::info!("pages of the index have moved, so lookups are slower for {PAUSE_AFTER_MOVE:?}");
                sleep(PAUSE_AFTER_MOVE).await;
            }
            // Readiness logs an outage.
            Interruption::Database(error) => {
                tracing::debug!(%error, "the outlines of the runs are dropped");
                sleep(LOOK_EVERY).await;
            }
        }
    }
}

enum Interruption {
    MovedPages,
    Database(sqlx::Error),
}

/// It keeps to one connection, as the outlines hold only for one server's history.
async fn follow(
    Finder { outlines, traffic, .. }: &Finder,
    pool: &PgPool,
    report: impl Fn(),
) -> Result<Infallible, Interruption> {
    let mut connection = pool.acquire().await.map_err(Interruption::Database)?.detach();
    while !outlines.have_pages_moved() {
        let is_busy = traffic.is_busy();
        let loaded = timeout(PATIENCE, outlines.load_more(&mut connection, is_busy)).await;
        let has_built = loaded.unwrap_or(Err(sqlx::Error::PoolTimedOut)).map_err(Interruption::Database)?;
        report();
        if !has_built {
            sleep(if is_busy { LOOK_EVERY_WHEN_BUSY } else { LOOK_EVERY }).await;
        }
    }
    Err(Interruption::MovedPages)
}
