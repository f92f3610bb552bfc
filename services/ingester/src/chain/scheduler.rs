//! Gives due publishers their turns, and keeps the claims on them alive.

use std::{cmp::Reverse, collections::HashMap, sync::Arc, time::Duration};

use opentelemetry::KeyValue;
use sqlx::PgPool;
use tokio::{
    sync::watch,
    task::{self, JoinSet},
    time::{Instant, sleep, timeout},
};
use tokio_util::sync::CancellationToken;
use waypost_runtime::shutdown::Shutdown;

use super::{silence::Silence, sync, turn::Turn};
use crate::{Ingester, store::publishers};

/// A turn that waits on its publisher costs only a socket, so there can be many.
const MOST_TURNS: usize = 1_024;
/// New and failing publishers get no more than these, so they can never crowd out the ones that work.
const MOST_UNPROVEN_TURNS: usize = 768;
/// When all places are taken, a turn whose publisher has been silent for this long gives way to one that waits.
const GIVE_WAY_AFTER: Duration = Duration::from_secs(1);
/// Announces wake the scheduler. Retries, polls and lapsed claims are found by looking this often.
const LOOK_EVERY: Duration = Duration::from_millis(200);
const RENEW_EVERY: Duration = Duration::from_secs(1);
const PAUSE_AFTER_ERROR: Duration = Duration::from_secs(1);
const DATABASE_PATIENCE: Duration = Duration::from_secs(10);

struct Held {
    publisher: String,
    token: i64,
    is_proven: bool,
    has_answered_before: bool,
    silence: Silence,
    give_way: CancellationToken,
    announced: watch::Sender<Vec<String>>,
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
            self.record_metrics();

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
            let mut announced = HashMap::<_, _>::from_iter(publishers::renew(&self.pool, &ids, &tokens).await?);
            for held in self.held.values() {
                if let Some(addresses) = announced.remove(&held.token) {
                    held.announced.send_replace(addresses);
                }
            }
            self.renewed = Instant::now();
        }

        let (free, free_unproven) = self.free_places();
        for claim in publishers::claim_due(&self.pool, free, free_unproven).await? {
            let held = Held {
                publisher: claim.id.clone(),
                token: claim.token,
                is_proven: claim.is_proven(),
                has_answered_before: claim.whereabouts.working.is_some(),
                silence: Silence::default(),
                give_way: CancellationToken::new(),
                announced: watch::Sender::default(),
            };
            let turn = Turn::new(Arc::clone(&self.ingester), claim, held.silence.clone(), held.announced.subscribe());
            let task = self.turns.spawn(sync::take(turn, held.give_way.clone(), self.shutdown.clone()));
            self.held.insert(task.id(), held);
        }
        self.make_room().await
    }

    /// In all, and for unproven publishers.
    fn free_places(&self) -> (usize, usize) {
        let unproven = self.held.values().filter(|held| !held.is_proven).count();
        (MOST_TURNS - self.held.len(), MOST_UNPROVEN_TURNS - unproven)
    }

    /// Anyone can announce addresses that never answer, and they must not keep the places until they time out.
    async fn make_room(&self) -> sqlx::Result<()> {
        let (free, free_unproven) = self.free_places();
        if free > 0 && free_unproven > 0 {
            return Ok(());
        }
        let (leaving, staying): (Vec<_>, Vec<_>) = self.held.values().partition(|held| held.give_way.is_cancelled());
        let mut silent = staying;
        silent.retain(|held| (free == 0 || !held.is_proven) && held.silence.length() >= GIVE_WAY_AFTER);
        if silent.is_empty() {
            return Ok(());
        }
        let waiting = publishers::count_waiting(&self.pool, MOST_TURNS).await?;
        silent.sort_by_cached_key(|held| (held.has_answered_before, held.is_proven, Reverse(held.silence.length())));
        silent.iter().take(waiting.saturating_sub(leaving.len())).for_each(|held| held.give_way.cancel());
        Ok(())
    }

    fn record_metrics(&self) {
        let Ingester { metrics, budget, .. } = &*self.ingester;
        metrics.syncs.record(self.held.len() as u64, &[]);
        for (pool, bytes) in budget.in_use() {
            metrics.budget.record(bytes as u64, &[KeyValue::new("pool", pool)]);
        }
    }

    fn forget(&mut self, ended: Result<(task::Id, ()), task::JoinError>) {
        self.held.remove(&ended.map_or_else(|error| error.id(), |(id, ())| id));
    }
}
