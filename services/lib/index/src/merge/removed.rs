//! The context numbers whose entries a merge drops.

use std::{sync::Arc, time::Instant};

use futures::TryStreamExt;
use sqlx::PgConnection;

use super::sweep::MOST_CONTEXTS;

/// Reloading for its own sake may take at most one part in this many of the time.
const RELOAD_SHARE: u32 = 20;

/// It always has those of the sweep under way. Others it may lack, and their entries are then carried along.
#[derive(Default)]
pub(super) struct Removed {
    ascending: Arc<Vec<i64>>,
    sweeps_started: i64,
    newest_merge: i64,
    reload_after: Option<Instant>,
}

impl Removed {
    /// The list for the merge that builds the run `output`. Each new merge reads it again, time permitting.
    pub(super) async fn list(&mut self, connection: &mut PgConnection, output: i64) -> sqlx::Result<Arc<Vec<i64>>> {
        let started = Instant::now();
        let sweeps_started = sqlx::query_scalar("select started from index_sweeps").fetch_one(&mut *connection).await?;
        let is_affordable = self.ascending.len() < 10_000 || self.reload_after.is_none_or(|after| started >= after);
        if sweeps_started != self.sweeps_started || output > self.newest_merge && is_affordable {
            let statement = "select number from contexts where state = 'sweeping'
                union all (select number from contexts where state = 'removed' limit $1)";
            let query = sqlx::query_scalar::<_, i64>(statement).bind(MOST_CONTEXTS);
            let mut numbers: Vec<i64> = query.fetch(connection).try_collect().await?;
            numbers.sort_unstable();
            let reload_after = Some(started + started.elapsed() * RELOAD_SHARE);
            *self = Self { ascending: Arc::new(numbers), sweeps_started, newest_merge: output, reload_after };
        }
        Ok(Arc::clone(&self.ascending))
    }
}
