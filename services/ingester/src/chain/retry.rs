//! Tries skipped entries again. It works beside the turns, so a slow retry never holds up a new advertisement.

mod round;

use std::{sync::Arc, time::Duration};

use sqlx::PgPool;
use tokio::{task::JoinSet, time::sleep};

use crate::{Ingester, store::retries};

/// Publishers whose entries are retried at once. One that stalls costs only sockets.
const MOST_ROUNDS: usize = 256;
const LOOK_EVERY: Duration = Duration::from_millis(500);

pub(crate) async fn retry_skipped(ingester: Arc<Ingester>, pool: PgPool) {
    let mut rounds = JoinSet::new();
    loop {
        // The scheduler reports a database that does not answer.
        for lease in retries::lease_due(&pool, MOST_ROUNDS - rounds.len()).await.unwrap_or_default() {
            rounds.spawn(round::take(Arc::clone(&ingester), lease));
        }
        tokio::select! {
            () = sleep(LOOK_EVERY) => {}
            Some(_) = rounds.join_next() => {}
        }
        while rounds.try_join_next().is_some() {}
    }
}
