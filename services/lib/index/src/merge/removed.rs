//! The context numbers whose entries a merge may drop.

use std::{sync::Arc, time::Instant};

use futures::TryStreamExt;
use sqlx::PgConnection;

/// The newest this many are held, at 8 bytes each. Entries of older ones are carried along, and lookups ignore them.
const MOST_HELD: i64 = 4_000_000;
/// Reloading may take at most one part in this many of the time.
const RELOAD_SHARE: u32 = 20;

/// A number never comes back to life, so a stale list only drops less than it could.
#[derive(Default)]
pub(super) struct Removed {
    ascending: Arc<Vec<i64>>,
    newest_merge: i64,
    reload_after: Option<Instant>,
}

impl Removed {
    /// The list for the merge that builds the run `output`. Each new merge reads it again, time permitting.
    pub(super) async fn list(&mut self, connection: &mut PgConnection, output: i64) -> sqlx::Result<Arc<Vec<i64>>> {
        let started = Instant::now();
        let is_cheap = self.ascending.len() < 10_000;
        if output > self.newest_merge && (is_cheap || self.reload_after.is_none_or(|after| started >= after)) {
            let statement = "select number from contexts where state = 'removed' order by number desc limit $1";
            let mut numbers: Vec<i64> =
                sqlx::query_scalar::<_, i64>(statement).bind(MOST_HELD).fetch(connection).try_collect().await?;
            numbers.reverse();
            let reload_after = Some(started + started.elapsed() * RELOAD_SHARE);
            *self = Self { ascending: Arc::new(numbers), newest_merge: output, reload_after };
        }
        Ok(Arc::clone(&self.ascending))
    }
}
