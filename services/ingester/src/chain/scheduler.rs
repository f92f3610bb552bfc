//! Gives due publishers their turns, and keeps the claims on them alive.

use std::{collections::HashMap, sync::Arc, time::Duration};

use sqlx::PgPool;
use tokio::{
    task::{self, JoinSet},
    time::{Instant, sleep, timeout},
};
use waypost_runtime::shutdown::Shutdown;

use super::turn;
use crate::{Ingester, store::publishers};

/// A turn that waits on its publisher costs only a socket, so there can be many.
const MOST_TURNS: usize = 1_024;
/// New and failing publishers get no more than these, so they can never crowd out the ones that work.
const MOST_UNPROVEN_TURNS: usize = 768;
/// Announces wake the scheduler. Retries, polls and lapsed claims are found by looking this often.
const LOOK_EVERY: Duration = Duration::from_millis(200);
const RENEW_EVERY: Duration = Duration::from_secs(1);
const PAUSE_AFTER_ERROR: Duration = Duration::from_secs(1);
const DATABASE_PATIENCE: Duration = Duration::from_secs(10);

struct Held {
    publisher: String,
    token: i64,
    is_proven: bool,
}

struct Scheduler {
    ingester: Arc<Ingester>,
    pool: PgPool,
    shutdown: Shutdown,
    turns: JoinSet<()>,
    held: HashMap<task::Id, Held>,
    renewed: Instant,
}

/// Runs until shutdown, and then until every turn has given its claim back.
pub(crate) async fn schedule(ingester: Arc<Ingester>, pool: PgPool, shutdown: Shutdown) {
    let (turns, held, renewed) = (JoinSet::new(), HashMap::new(), Instant::now());
    let mut scheduler = Scheduler { ingester, pool, shutdown: shutdown.clone(), turns, held, renewed };
    tokio::select! {
        () = scheduler.run() => {}
        () = shutdown.requested() => {}
    }
    while scheduler.turns.join_next().await.is_some() {}
}

impl Scheduler {
    async fn run(&mut self) {
        let mut is_failing = false;
        loop {
            let round = timeout(DATABASE_PATIENCE, self.renew_and_claim()).await;
            let round = round.unwrap_or(Err(sqlx::Error::PoolTimedOut));
            if let (Err(error), false) = (&round, is_failing) {
                tracing::warn!(%error, "syncing is paused until the database answers");
            }
            is_failing = round.is_err();
            self.ingester.metrics.syncs.record(self.held.len() as u64, &[]);

            tokio::select! {
                () = self.ingester.announced.notified() => {}
                () = sleep(if is_failing { PAUSE_AFTER_ERROR } else { LOOK_EVERY }) => {}
                Some(ended) = self.turns.join_next_with_id() => self.forget(ended),
            }
            while let Some(ended) = self.turns.try_join_next_with_id() {
                self.forget(ended);
            }
        }
    }

    async fn renew_and_claim(&mut self) -> sqlx::Result<()> {
        if self.renewed.elapsed() >= RENEW_EVERY && !self.held.is_empty() {
            let (ids, tokens): (Vec<_>, Vec<_>) = self.held.values().map(|held| (&*held.publisher, held.token)).unzip();
            publishers::renew(&self.pool, &ids, &tokens).await?;
            self.renewed = Instant::now();
        }

        let unproven = self.held.values().filter(|held| !held.is_proven).count();
        let free = (MOST_TURNS - self.held.len(), MOST_UNPROVEN_TURNS - unproven);
        for claim in publishers::claim_due(&self.pool, free.0, free.1).await? {
            let held = Held { publisher: claim.id.clone(), token: claim.token, is_proven: claim.is_proven() };
            let turn = self.turns.spawn(turn::take(Arc::clone(&self.ingester), claim, self.shutdown.clone()));
            self.held.insert(turn.id(), held);
        }
        Ok(())
    }

    fn forget(&mut self, ended: Result<(task::Id, ()), task::JoinError>) {
        self.held.remove(&ended.map_or_else(|error| error.id(), |(id, ())| id));
    }
}
