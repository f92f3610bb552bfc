//! Background merging, which keeps the runs few and drops the entries of removed contexts.
//!
//! Every step is one transaction that holds its own locks, so any number of replicas may merge, and a crash costs one
//! step.

mod plan;
mod recent;
mod removed;
mod step;
mod sweep;

use std::time::{Duration, Instant};

use sqlx::PgPool;

use self::removed::Removed;

/// An advisory lock. Steps share it; choosing runs for a merge and starting a sweep hold it alone.
const RUNS_LOCK: i64 = i64::from_be_bytes(*b"way runs");
/// Entries moved in one step, at 16 bytes each.
const STEP_ENTRIES: i64 = 500_000;
/// Postgres reuses the space of merged pages only after a vacuum. One is run when that space reaches this fraction of
/// the index, which bounds both the wasted disk and the vacuums' share of the work.
const VACUUM_AT_FRACTION: i64 = 20;
/// Whether a sweep is due takes a count of the removed contexts, so it is asked only this often.
const SWEEP_CHECK_EVERY: Duration = Duration::from_secs(2);

/// One process's part in merging.
pub struct Merger {
    pool: PgPool,
    step_entries: i64,
    removed: Removed,
    moved_since_vacuum: i64,
    sweep_checked: Option<Instant>,
}

impl Merger {
    /// It uses one of the pool's connections at a time.
    pub fn new(pool: PgPool) -> Self {
        Self {
            pool,
            step_entries: STEP_ENTRIES,
            removed: Removed::default(),
            moved_since_vacuum: 0,
            sweep_checked: None,
        }
    }

    /// Sets about how many entries a step holds in memory.
    pub fn with_step_entries(self, step_entries: u32) -> Self {
        Self { step_entries: step_entries.max(1).into(), ..self }
    }

    /// Does one bounded piece of work, and returns how many entries it moved, or `None` if there was nothing to do.
    pub async fn step(&mut self) -> sqlx::Result<Option<u64>> {
        let mut swept = None;
        if self.sweep_checked.is_none_or(|checked| checked.elapsed() >= SWEEP_CHECK_EVERY) {
            swept = sweep::advance(&self.pool).await?.then_some(0);
            self.sweep_checked = swept.is_none().then(Instant::now);
        }
        let packed = recent::pack_if_due(&self.pool).await?;
        let total_entries = plan::start_due_merge(&self.pool).await?;
        let merged = step::advance(&self.pool, self.step_entries, &mut self.removed).await?;

        self.moved_since_vacuum += merged.unwrap_or(0) as i64;
        let fewest = if merged.is_some() { STEP_ENTRIES } else { 1 };
        if self.moved_since_vacuum >= fewest.max(total_entries / VACUUM_AT_FRACTION) {
            self.moved_since_vacuum = 0;
            vacuum(&self.pool).await?;
        }
        Ok([swept, packed, merged].into_iter().flatten().reduce(|sum, moved| sum + moved))
    }
}

/// Without the usual statement timeout, which the vacuum of a large index would never fit in.
async fn vacuum(pool: &PgPool) -> sqlx::Result<()> {
    let mut connection = pool.acquire().await?;
    connection.close_on_drop();
    sqlx::raw_sql("set statement_timeout = 0").execute(&mut *connection).await?;
    let statement = "vacuum (skip_locked, index_cleanup on) index_pages, index_runs";
    sqlx::raw_sql(statement).execute(&mut *connection).await.map(drop)
}
