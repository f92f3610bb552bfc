//! Watches the size of the database and the state of the syncs.

use std::{
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use sqlx::PgPool;
use tokio::time::{Instant, sleep};
use waypost_index::{Result, usage::Usage};

use crate::{Ingester, maintenance, store};

/// The longest between two measurements, if there is a limit to keep.
const ENFORCE_EVERY: Duration = Duration::from_secs(2);

/// Why ingest is paused, in words that anyone may see.
pub(crate) const FULL: &str = "ingest is paused: the database has reached the size that its operator allows";

impl Ingester {
    /// Whether the database was at its size limit when last measured.
    pub(crate) fn is_full(&self) -> bool {
        self.is_full.load(Ordering::Relaxed)
    }

    pub(crate) fn is_full_at(&self, usage: &Usage) -> bool {
        self.config.max_database_size.is_some_and(|limit| usage.stored_bytes().unsigned_abs() >= limit.as_u64())
    }
}

pub(crate) async fn keep_watch(ingester: Arc<Ingester>, pool: PgPool) {
    loop {
        let began = Instant::now();
        if let Err(error) = measure(&ingester, &pool).await {
            tracing::debug!(%error, "the database could not be measured");
        }
        sleep(if ingester.config.max_database_size.is_some() {
            ENFORCE_EVERY
        } else {
            maintenance::pause_after(began)
        })
        .await;
    }
}

async fn measure(ingester: &Ingester, pool: &PgPool) -> Result<()> {
    let usage = Usage::measure(pool, &ingester.writer).await?;
    let is_full = ingester.is_full_at(&usage);
    match (ingester.is_full.swap(is_full, Ordering::Relaxed), is_full) {
        (false, true) => tracing::warn!(used_bytes = usage.stored_bytes(), "ingest is paused at --max-database-size"),
        (true, false) => {
            tracing::info!(used_bytes = usage.stored_bytes(), "ingest goes on");
            store::announces::wake_held(pool).await?;
        }
        _ => {}
    }
    let limit = ingester.config.max_database_size.map(|limit| limit.as_u64());
    ingester.metrics.record_entries(&usage, ingester.removed_entries.load(Ordering::Relaxed));
    ingester.metrics.record_state(&usage, &store::status::totals(pool).await?, limit, is_full);
    Ok(())
}
