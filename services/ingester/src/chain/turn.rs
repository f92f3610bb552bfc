//! One publisher's turn, from the claim to its release.

use std::{sync::Arc, time::Duration};

use opentelemetry::KeyValue;
use tokio::time::{Instant, timeout};
use tracing::Instrument;
use waypost_formats::Cid;
use waypost_index::providers::{self, Standing};
use waypost_policy::Policy;
use waypost_runtime::{shutdown::Shutdown, telemetry};

use super::{
    Fault, apply, head,
    retry::{self, Ending, Record},
    upkeep, walk,
};
use crate::{
    Ingester, storable,
    store::{
        chores::{self, Kind},
        outcomes,
        publishers::{self, Claim},
    },
};

/// After this long a turn ends at its next chance, and the publisher joins the back of the line.
const TURN_LENGTH: Duration = Duration::from_secs(30);
/// If the release takes longer, the claim has lapsed anyway.
const RELEASE_PATIENCE: Duration = Duration::from_secs(5);

pub(super) struct Turn {
    pub(super) ingester: Arc<Ingester>,
    pub(super) claim: Claim,
    pub(super) policy: Arc<Policy>,
    /// Something was committed that no later turn has to do again.
    pub(super) has_advanced: bool,
    /// Whether the publisher served a signed head, once it has been asked.
    was_reached: Option<bool>,
    started: Instant,
}

pub(super) async fn take(ingester: Arc<Ingester>, claim: Claim, shutdown: Shutdown) {
    let span = tracing::info_span!(parent: None, "sync", waypost.publisher = claim.id);
    if let Some(announce) = claim.announce_trace.as_deref().filter(|_| claim.announced_head.is_some()) {
        telemetry::link(&span, announce);
    }
    let policy = Arc::default();
    let turn = Turn { ingester, claim, policy, has_advanced: false, was_reached: None, started: Instant::now() };
    turn.run(shutdown).instrument(span).await;
}

impl Turn {
    pub(super) fn is_over(&self) -> bool {
        self.started.elapsed() >= TURN_LENGTH
    }

    /// The standing of what this publisher advertises.
    pub(super) fn standing(&self) -> Standing {
        self.claim.availability.standing(&self.ingester.config.timing)
    }

    async fn run(mut self, shutdown: Shutdown) {
        let synced = tokio::select! {
            synced = self.sync() => synced,
            () = shutdown.requested() => Ok(Ending::Unfinished),
        };
        let (publisher, faults) = (&self.claim.id, &self.ingester.metrics.sync_faults);
        let ending = match synced {
            Ok(ending) => ending,
            Err(Fault::Publisher(reason)) => {
                tracing::info!(publisher, reason, "the sync failed and will be tried again");
                faults.add(1, &[KeyValue::new("side", "publisher")]);
                Ending::Failed(storable::text(&reason))
            }
            Err(Fault::Ours(error)) => {
                tracing::warn!(publisher, error, "the sync was interrupted and will be resumed");
                faults.add(1, &[KeyValue::new("side", "waypost")]);
                Ending::Interrupted
            }
            Err(Fault::Held(reason)) => Ending::Held(reason.to_owned()),
            Err(Fault::StaleHead(reason)) => Ending::HeadIgnored(reason),
            Err(Fault::ClaimLost) => return tracing::info!(publisher, "another worker has taken over the sync"),
        };
        if let Ok(Err(error)) = timeout(RELEASE_PATIENCE, self.release(ending)).await {
            tracing::warn!(%error, "the claim could not be released and will lapse");
        }
    }

    async fn sync(&mut self) -> Result<Ending, Fault> {
        let (rules, pool) = (&self.ingester.rules, &self.ingester.chains.current());
        self.policy = rules.recent(pool).await?;
        if self.policy.version != self.claim.policy_version {
            self.policy = rules.refresh(pool).await?;
        }
        if !self.policy.allows(&self.claim.id) {
            return Err(Fault::Held("the operator of this router does not allow this publisher"));
        }

        let found = head::find(&self.ingester, &self.claim).await;
        if let Ok(_) | Err(Fault::Publisher(_)) = found {
            self.was_reached = Some(found.is_ok());
            self.claim.availability = self.claim.availability.after(found.is_ok(), self.claim.watched_for);
        }
        let (source, head) = found?;
        self.claim.working_address.get_or_insert_with(|| source.address().to_owned());

        walk::queue_new(self, &source, head).await?;
        if self.claim.walk.next.is_none() {
            apply::queued(self, &source).await?;
        }
        // Only now has the address shown that it serves more than a head, which anyone can copy.
        if self.has_advanced {
            self.claim.working_address = Some(source.address().to_owned());
        }
        self.conclude(head).await
    }

    async fn conclude(&mut self, head: Cid) -> Result<Ending, Fault> {
        if self.claim.walk.next.is_some() || self.claim.queued > 0 || self.claim.walk.head != Some(head) {
            return Ok(Ending::Unfinished);
        }
        if let Some(announced) = self.claim.announced_head {
            let (pool, metrics) = (&self.ingester.chains.current(), &self.ingester.metrics);
            if announced != head && outcomes::first_known(pool, &self.claim.id, &[announced]).await?.is_none() {
                let reason = format!("{announced} was announced, but the signed head {head} does not lead to it");
                return Ok(Ending::HeadLags(reason));
            }
            if self.has_advanced {
                metrics.time_to_findable.record((self.claim.announced_ago + self.started.elapsed()).as_secs_f64(), &[]);
            }
        }
        Ok(if upkeep::tidy(self).await? { Ending::UpToDate } else { Ending::Unfinished })
    }

    async fn release(&mut self, ending: Ending) -> sqlx::Result<()> {
        if let Some(was_reached) = self.was_reached {
            self.claim.availability = self.claim.availability.after(was_reached, self.started.elapsed());
        }
        let (pool, timing, claim) = (&self.ingester.chains.current(), &self.ingester.config.timing, &self.claim);
        let record = Record {
            failures: if self.has_advanced { 0 } else { claim.failures },
            lagging_turns: claim.lagging_turns,
            poll_interval: claim.poll_interval,
            has_changed: self.has_advanced,
        };
        let next_drop = upkeep::until_drop(self).filter(|_| matches!(ending, Ending::UpToDate));
        let mut release = retry::plan(ending, record, timing);
        let next_change = self.was_reached.and_then(|_| claim.availability.next_change(timing));
        release.wait = [next_drop, next_change].into_iter().flatten().fold(release.wait, Duration::min);

        let is_hopeless = claim.working_address.is_none() && release.failures >= retry::FAILURES_TO_FORGET;
        if is_hopeless && publishers::forget(pool, claim).await? {
            return Ok(());
        }
        if self.was_reached == Some(false)
            && claim.availability.is_due_for_collection(timing)
            && chores::begin(pool, &claim.id, Kind::Collect, Some((claim.token, claim.announces))).await?
        {
            tracing::info!(publisher = claim.id, "it has been out of reach for so long that its content is deleted");
            self.ingester.chore_begun.notify_one();
            return Ok(());
        }
        if self.was_reached.is_some() && (claim.standing != Standing::Served || self.standing() != Standing::Served) {
            let mut transaction = pool.begin().await?;
            providers::set_standing(&mut *transaction, &claim.id, self.standing()).await?;
            let is_claimed = publishers::release(&mut *transaction, claim, self.standing(), &release).await?;
            return if is_claimed { transaction.commit().await } else { Ok(()) };
        }
        publishers::release(pool, claim, claim.standing, &release).await.map(drop)
    }
}
