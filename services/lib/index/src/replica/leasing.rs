//! Shows other writers that this one is around, and holds the lease while it is alone and has lookups to answer.

use std::{convert::Infallible, sync::Arc, time::Duration};

use sqlx::{PgPool, postgres::PgListener};
use tokio::time::{Instant, sleep};

use super::{Replica, freshness::Freshness};
use crate::{
    Error, Result,
    lease::{self, LEASE, WriterId},
};

const RENEW_EVERY: Duration = Duration::from_millis(300);
/// The lease is kept for this long after the last lookup.
const LINGER: Duration = Duration::from_secs(10);
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(500);

/// Ends the lease when dropped, as after a failover.
struct Holding<'a>(&'a Freshness);

impl Drop for Holding<'_> {
    fn drop(&mut self) {
        self.0.end_lease();
    }
}

pub(super) async fn hold(replica: Arc<Replica>, writer: WriterId, pool: PgPool) {
    loop {
        let Err(error) = hold_on_one_connection(&replica, writer, &pool).await;
        // Readiness logs an outage.
        tracing::debug!(%error, "lookups check the log again");
        sleep(PAUSE_AFTER_ERROR).await;
    }
}

async fn hold_on_one_connection(replica: &Replica, writer: WriterId, pool: &PgPool) -> Result<Infallible> {
    // It listens to nothing, but learns at once when the server closes the connection.
    let mut session = PgListener::connect_with(pool).await?;
    session.eager_reconnect(false);
    lease::announce_writer(&mut session).await?;

    let (freshness, mut last_lookup) = (&replica.freshness, None);
    let (_holding, has_use) = (Holding(freshness), replica.serving.is_some() && freshness.max_lag.is_zero());
    loop {
        let asked_at = Instant::now();
        last_lookup = if freshness.take_lookups() { Some(asked_at) } else { last_lookup };
        let is_wanted = has_use && last_lookup.is_some_and(|at| at.elapsed() < LINGER);
        // Another process may have written between two leases.
        if is_wanted && lease::renew(&mut session, writer).await? && freshness.catch_up().await.is_ok() {
            freshness.extend_lease(asked_at + LEASE);
        }
        tokio::select! {
            lost = session.try_recv() => return Err(lost.err().map_or(Error::Stale, Error::from)),
            () = sleep(RENEW_EVERY), if is_wanted => {}
            () = freshness.lookups_began.notified(), if has_use && !is_wanted => {}
        }
    }
}
