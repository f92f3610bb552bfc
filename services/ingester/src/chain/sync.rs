//! One publisher's turn, from the claim to its release.

use std::time::Duration;

use opentelemetry::KeyValue;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tracing::Instrument;
use waypost_index::standing::{self, Standing};
use waypost_runtime::{shutdown::Shutdown, telemetry};

use super::{
    fault::Fault,
    fetch,
    head::{self, Choice},
    pacing::{self, Ending, Record},
    source::Source,
    turn::Turn,
    upkeep, walk,
};
use crate::{
    storable,
    store::{
        chores::{self, Kind},
        outcomes, publishers, skipped, whereabouts,
    },
};

/// If the release takes longer, the claim has lapsed anyway.
const RELEASE_PATIENCE: Duration = Duration::from_secs(5);
const GAVE_WAY: &str = "it was silent while other publishers were waiting for their turn";

struct Sync {
    turn: Turn,
    /// Whether the publisher itself answered, once it has been asked.
    was_reached: Option<bool>,
    source: Option<Source>,
}

/// The turn ends early if it has to `give_way`.
pub(super) async fn take(turn: Turn, give_way: CancellationToken, shutdown: Shutdown) {
    let claim = &turn.claim;
    let span = tracing::info_span!(parent: None, "sync", waypost.publisher = claim.id);
    if let Some(announce) = claim.announce_trace.as_deref().filter(|_| claim.announced_head.is_some()) {
        telemetry::link(&span, announce);
    }
    Sync { turn, was_reached: None, source: None }.run(give_way, shutdown).instrument(span).await;
}

impl Sync {
    async fn run(mut self, give_way: CancellationToken, shutdown: Shutdown) {
        let synced = tokio::select! {
            synced = self.steps() => synced,
            () = give_way.cancelled() => Err(Fault::Publisher(GAVE_WAY.to_owned())),
            () = shutdown.requested() => Ok(Ending::Unfinished),
        };
        let (publisher, faults) = (&self.turn.claim.id, &self.turn.ingester.metrics.sync_faults);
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

    async fn steps(&mut self) -> Result<Ending, Fault> {
        let turn = &mut self.turn;
        let (rules, pool) = (&turn.ingester.rules, &turn.ingester.chains.current());
        turn.policy = rules.recent(pool).await?;
        if turn.policy.version != turn.claim.policy_version {
            turn.policy = rules.refresh(pool).await?;
        }
        if !turn.policy.allows(&turn.claim.id) {
            return Err(Fault::Held("the operator of this router does not allow this publisher"));
        }

        let chosen = head::choose(turn).await;
        if let Ok(_) | Err(Fault::Publisher(_)) = chosen {
            let was_reached = chosen.as_ref().is_ok_and(|choice| choice.absence.is_none());
            let is_back = was_reached && turn.claim.availability.unreachable_for.is_some();
            self.was_reached = Some(was_reached);
            turn.claim.availability = turn.claim.availability.after(was_reached, turn.claim.watched_for);
            if turn.claim.has_new_address || is_back {
                skipped::make_due(pool, &turn.claim.id).await?;
                turn.claim.has_new_address = false;
            }
        }
        let choice = chosen?;
        whereabouts::change(pool, &mut turn.claim, choice.whereabouts.clone()).await?;
        self.source = Some(choice.source.clone());

        let only = walk::queue_new(turn, &choice.source, choice.head).await?;
        if turn.claim.walk.next.is_none() {
            fetch::queued(turn, &choice.source, only).await?;
        }
        self.conclude(choice).await
    }

    async fn conclude(&mut self, choice: Choice) -> Result<Ending, Fault> {
        let (Choice { head, absence, objection, is_tracing, .. }, turn) = (choice, &mut self.turn);
        if turn.claim.walk.next.is_some() || turn.claim.queued > 0 || turn.claim.walk.head != Some(head) {
            return Ok(Ending::Unfinished);
        }
        (turn.stuck, turn.claim.is_resyncing) = (None, false);
        if is_tracing {
            return Ok(Ending::Unfinished);
        }
        if let Some(absence) = absence {
            return Err(Fault::Publisher(absence));
        }
        if let Some(announced) = turn.claim.announced_head {
            let (pool, metrics) = (&turn.ingester.chains.current(), &turn.ingester.metrics);
            if announced != head && outcomes::first_known(pool, &turn.claim.id, &[announced]).await?.is_none() {
                let lag = format!("{announced} was announced, but the signed head {head} does not lead to it");
                return Ok(Ending::HeadLags(Vec::from_iter([lag].into_iter().chain(objection)).join(". ")));
            }
            if turn.has_advanced {
                metrics.time_to_findable.record((turn.claim.announced_ago + turn.started.elapsed()).as_secs_f64(), &[]);
            }
        }
        Ok(if upkeep::tidy(turn).await? { Ending::UpToDate } else { Ending::Unfinished })
    }

    async fn release(&mut self, ending: Ending) -> waypost_index::Result<()> {
        let turn = &mut self.turn;
        let (pool, timing) = (&turn.ingester.chains.current(), &turn.ingester.config.timing);
        // From the start of this turn, so that a rule that came due during it gets a turn of its own.
        let next_change = self.was_reached.and_then(|_| turn.claim.availability.next_change(timing));
        if let Some(was_reached) = self.was_reached {
            turn.claim.availability = turn.claim.availability.after(was_reached, turn.started.elapsed());
        }
        turn.claim.stuck_for = turn.stuck_for();
        if let Some(source) = &self.source {
            turn.claim.patience = source.next_patience();
            if let Some(address) = source.served_entries().filter(|_| turn.claim.whereabouts.home.is_none()) {
                whereabouts::find_home(pool, &turn.claim.id, address).await?;
            }
        }

        let claim = &turn.claim;
        let record = Record {
            failures: if turn.has_advanced { 0 } else { claim.failures },
            lagging_turns: claim.lagging_turns,
            poll_interval: claim.poll_interval,
            has_changed: turn.has_advanced,
        };
        let next_drop = upkeep::until_drop(turn).filter(|_| matches!(ending, Ending::UpToDate));
        let next_skip = claim.stuck_for.and_then(|stuck_for| timing.skip_after.checked_sub(stuck_for));
        let mut release = pacing::plan(ending, record, timing);
        release.wait = [next_drop, next_skip, next_change].into_iter().flatten().fold(release.wait, Duration::min);

        let is_hopeless = claim.whereabouts.working.is_none() && release.failures >= pacing::FAILURES_TO_FORGET;
        if is_hopeless && publishers::forget(pool, claim).await? {
            return Ok(());
        }
        if self.was_reached == Some(false)
            && claim.availability.is_due_for_collection(timing)
            && chores::begin(turn.ingester.writer.begin(pool).await?, &claim.id, Kind::Collect, Some(claim)).await?
        {
            tracing::info!(publisher = claim.id, "it has been out of reach for so long that its content is deleted");
            turn.ingester.chore_begun.notify_one();
            return Ok(());
        }
        let has_content = claim.whereabouts.working.is_some();
        let may_differ = claim.standing != Standing::Served || turn.standing() != Standing::Served;
        if self.was_reached.is_some() && has_content && may_differ {
            let mut write = turn.ingester.writer.begin(pool).await?;
            standing::set(&mut write, &claim.id, turn.standing()).await?;
            let is_claimed = publishers::release(&mut *write, claim, turn.standing(), &release).await?;
            return if is_claimed { write.commit().await } else { Ok(()) };
        }
        Ok(publishers::release(pool, claim, claim.standing, &release).await.map(drop)?)
    }
}
