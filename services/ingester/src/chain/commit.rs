//! The last step: what a turn has applied in memory, and its commit.

use std::time::Duration;

use opentelemetry::KeyValue;
use tokio::time::{Instant, sleep};
use waypost_index::{
    changes::{Adding, Changes, Origin},
    consents::{self, Source},
    runs,
};

use super::{
    budget::Share,
    fault::{Fault, still_claimed},
    pacing,
    turn::Turn,
};
use crate::{
    Ingester, consent,
    store::{
        outcomes::{self, Outcome},
        queue::{self, POSITIONS_PER_WALK, Progress, Tally},
        skipped::{self, Skipped},
    },
};

/// The longest that an applied advertisement waits for others to share its commit.
pub(super) const COMMIT_WITHIN: Duration = Duration::from_secs(1);
const MERGE_WAIT: Duration = Duration::from_millis(100);

#[derive(Default)]
pub(super) struct Batch {
    pub(super) changes: Changes,
    pub(super) tally: Tally,
    outcomes: Vec<Outcome>,
    retries: Vec<Skipped>,
    pub(super) share: Share,
    /// Set while there is something to commit.
    due_at: Option<Instant>,
}

/// The advertisement whose entries are being read.
pub(super) struct Open<'a> {
    pub(super) position: i64,
    pub(super) provider: &'a str,
    pub(super) context_id: &'a [u8],
    pub(super) progress: &'a mut Progress,
}

impl Open<'_> {
    pub(super) fn adding(&self) -> Adding<'_> {
        let Self { position, provider, context_id, .. } = *self;
        Adding { position, provider, context_id, staged: self.progress.staged_context }
    }
}

impl Batch {
    pub(super) fn due_at(&self) -> Option<Instant> {
        self.due_at
    }

    /// Notes that there is something to commit.
    pub(super) fn note_change(&mut self) -> Instant {
        *self.due_at.get_or_insert_with(|| Instant::now() + COMMIT_WITHIN)
    }

    /// The same, and returns whether to do so now.
    pub(super) fn is_due_after_change(&mut self, turn: &Turn) -> bool {
        Instant::now() >= self.note_change()
            || !turn.ingester.budget.allows(&mut self.share, self.changes.entry_count())
    }

    pub(super) fn put_context(&mut self, adding: Adding<'_>, metadata: &[u8]) {
        for skipped in &mut self.retries {
            if skipped.context_id == adding.context_id && skipped.provider == adding.provider {
                metadata.clone_into(&mut skipped.metadata);
            }
        }
        self.changes.put_context(adding, metadata);
    }

    pub(super) fn remove_context(&mut self, provider: &str, context_id: &[u8]) {
        self.retries.retain(|skipped| skipped.context_id != context_id || skipped.provider != provider);
        self.changes.remove_context(provider, context_id);
    }

    pub(super) fn retry_later(&mut self, skipped: Skipped) {
        self.retries.push(skipped);
    }

    pub(super) fn finish(&mut self, outcome: Outcome) {
        self.tally.processed += 1;
        self.tally.skipped += i64::from(!outcome.indexed);
        self.outcomes.push(outcome);
    }

    /// Commits the effects together with the outcomes and the progress of the `open` advertisement, and starts afresh.
    #[tracing::instrument(skip_all, fields(advertisements = self.outcomes.len(), entries = self.changes.entry_count()))]
    pub(super) async fn commit(&mut self, turn: &mut Turn, open: Option<&mut Open<'_>>) -> Result<(), Fault> {
        let Self { changes, mut tally, outcomes, retries, share: _share, .. } = std::mem::take(self);
        let position = outcomes.first().map(|first| first.position).or(open.as_ref().map(|open| open.position));
        if position.is_none() && changes.is_empty() {
            return Ok(());
        }
        // A batch is all from one walk. If a later walk has forked, it is not known which rows this one may share.
        let walk_floor = position.map_or(0, |position| (position - 1) / POSITIONS_PER_WALK * POSITIONS_PER_WALK);
        let lineage_floor = turn.claim.lineage.fork_floor.min(walk_floor);
        let (ingester, publisher, entries) = (&turn.ingester, &turn.claim.id, changes.entry_count());

        let _turn = make_room(ingester, entries).await?;
        let mut transaction = ingester.chains.current().begin().await?;
        let origin = Origin { publisher, standing: turn.standing(), lineage_floor, is_late: false };
        let http = Vec::from_iter(changes.address_lists().flat_map(|(peer, list)| consent::needed_for(peer, list)));
        let contexts = Vec::from_iter(changes.contexts());
        let staged = changes.write(&mut transaction, &origin, open.as_deref().map(Open::adding)).await?;
        consents::expect(&mut transaction, Source::Ipni, &http).await?;
        if let Some(open) = open {
            open.progress.staged_context = staged;
            queue::save_progress(&mut transaction, publisher, open.position, open.progress).await?;
        }
        outcomes::record(&mut transaction, publisher, &outcomes).await?;
        skipped::follow(&mut transaction, &contexts).await?;
        skipped::add(&mut transaction, publisher, &retries, pacing::FIRST_RETRY).await?;
        tally.multihashes = entries as i64;
        still_claimed(queue::commit(transaction, &mut turn.claim, &tally).await?)?;

        turn.has_advanced |= entries > 0 || !outcomes.is_empty();
        count_entries(ingester, entries);
        for (outcome, count) in [("indexed", tally.processed - tally.skipped), ("skipped", tally.skipped)] {
            ingester.metrics.advertisements.add(count as u64, &[KeyValue::new("outcome", outcome)]);
        }
        Ok(())
    }
}

/// Waits until merging has caught up and requests can spare the time, if this many entries make a run.
pub(super) async fn make_room(ingester: &Ingester, entries: usize) -> sqlx::Result<Option<impl Sized>> {
    if !runs::makes_a_run(entries) {
        return Ok(None);
    }
    while runs::are_too_many(&ingester.chains.current()).await? {
        ingester.metrics.merge_waits.add(1, &[]);
        sleep(MERGE_WAIT).await;
    }
    Ok(ingester.background.give_way().await)
}

/// After they are committed.
pub(super) fn count_entries(ingester: &Ingester, entries: usize) {
    if runs::makes_a_run(entries) {
        ingester.run_added.notify_one();
    }
    ingester.metrics.multihashes.add(entries as u64, &[]);
}
