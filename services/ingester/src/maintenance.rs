//! Background upkeep of the index: merging, expiry and chores.

use std::{sync::Arc, time::Duration};

use sqlx::PgPool;
use tokio::time::{sleep, timeout};
use waypost_index::{merge::Merger, puts};
use waypost_runtime::{postgres::Pool, shutdown::Shutdown};

use crate::{Ingester, rules, store::chores};

/// Runs also come from other replicas, and a quiet index is merged further than a busy one.
const MERGE_POLL: Duration = Duration::from_secs(1);
const EXPIRY_POLL: Duration = Duration::from_secs(5);
const CHORE_POLL: Duration = Duration::from_secs(2);
const PAUSE_AFTER_ERROR: Duration = Duration::from_secs(5);

pub(crate) fn start(ingester: &Arc<Ingester>, pool: &Pool, shutdown: &Shutdown) {
    shutdown.spawn_until_requested(ingester.worker(pool, merge));
    shutdown.spawn_until_requested(ingester.worker(pool, do_chores));
    shutdown.spawn_until_requested(ingester.worker(pool, rules::follow_folder));
    shutdown.spawn_until_requested(pool.clone().run(expire));
}

async fn merge(ingester: Arc<Ingester>, pool: PgPool) {
    let mut merger = Merger::new(pool);
    loop {
        let turn = ingester.background.give_way().await;
        let stepped = merger.step().await;
        drop(turn);
        match stepped {
            Ok(Some(moved)) => ingester.metrics.merged_entries.add(moved, &[]),
            Ok(None) => drop(timeout(MERGE_POLL, ingester.run_added.notified()).await),
            Err(error) => {
                tracing::warn!(%error, "merging failed and will be tried again");
                sleep(PAUSE_AFTER_ERROR).await;
            }
        }
    }
}

async fn do_chores(ingester: Arc<Ingester>, pool: PgPool) {
    loop {
        let _ = timeout(CHORE_POLL, ingester.chore_begun.notified()).await;
        let failed = |error: &sqlx::Error| tracing::warn!(%error, "a resync or purge failed and will be tried again");
        while let Ok(true) = chores::step(&pool).await.inspect_err(failed) {}
    }
}

async fn expire(pool: PgPool) {
    loop {
        sleep(EXPIRY_POLL).await;
        let failed = |error: &sqlx::Error| tracing::warn!(%error, "deleting expired records failed");
        while let Ok(true) = puts::delete_expired(&pool).await.inspect_err(failed) {}
    }
}
