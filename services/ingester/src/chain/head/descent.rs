//! Traces a head back to what is known of the chain. It writes nothing, so a copy of old blocks changes nothing.

use std::sync::{Mutex, MutexGuard, PoisonError};

use hashlink::LruCache;
use waypost_formats::{Cid, PeerId, advertisement};

use crate::{
    chain::{
        endpoint::Schema,
        fault::Fault,
        source::{BlockError, Source},
        turn::Turn,
    },
    store::{former, outcomes, publishers::Claim},
};

/// Each takes under 1 KiB.
const TRACES_REMEMBERED: usize = 4_096;

/// How a head stands to the one that is believed now.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Descent {
    Same,
    /// The chain carries on.
    Descends,
    /// A new chain, or a new branch of the present one, as far as is known here.
    Diverges,
    /// An earlier head, or a part of a chain that the publisher has left.
    Old,
}

/// How far traces have come. A long one then takes several turns, and a stranger's chain is not read at each announce.
pub(crate) struct Descents(Mutex<LruCache<Question, Progress>>);

/// A publisher, the head that is believed, and the one that is offered.
type Question = (PeerId, Option<Cid>, Cid);

#[derive(Clone, Copy, PartialEq)]
enum Progress {
    At(Cid),
    Done(Descent),
}

impl Default for Descents {
    fn default() -> Self {
        Self(Mutex::new(LruCache::new(TRACES_REMEMBERED)))
    }
}

impl Descents {
    fn traces(&self) -> MutexGuard<'_, LruCache<Question, Progress>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Calls `on_step` for each advertisement that it gets past. Safe to cancel.
pub(super) async fn trace(turn: &Turn, source: &Source, head: Cid, on_step: impl Fn()) -> Result<Descent, Fault> {
    let (descents, question) = (&turn.ingester.descents, (turn.claim.peer, turn.claim.believed_head(), head));
    let mut progress = descents.traces().get(&question).copied().unwrap_or(Progress::At(head));
    loop {
        let cid = match progress {
            Progress::At(cid) => cid,
            Progress::Done(descent) => return Ok(descent),
        };
        if let Some(descent) = recognise(turn, cid, cid == head).await? {
            return Ok(descent);
        }
        let previous = match source.block(&cid, Schema::Advertisement).await {
            Ok(block) => advertisement::previous_link(&cid, &block.data),
            Err(BlockError::Unreadable(_)) => None,
            Err(error) => return Err(Fault::Publisher(format!("advertisement {cid} {error}"))),
        };
        progress = previous.map_or(Progress::Done(Descent::Diverges), Progress::At);
        descents.traces().insert(question, progress);
        on_step();
    }
}

/// `None` if the advertisement is new here.
async fn recognise(turn: &Turn, cid: Cid, is_head: bool) -> sqlx::Result<Option<Descent>> {
    let (pool, claim) = (&turn.ingester.chains.current(), &turn.claim);
    if claim.believed_head() == Some(cid) {
        return Ok(Some(if is_head { Descent::Same } else { Descent::Descends }));
    }
    Ok(match outcomes::first_known(pool, &claim.id, &[cid]).await? {
        Some((_, position)) => Some(joining_at(claim, position, is_head)),
        None => former::is_known(pool, &claim.id, cid).await?.then_some(Descent::Old),
    })
}

fn joining_at(Claim { walk, lineage, .. }: &Claim, position: i64, is_head: bool) -> Descent {
    let is_tip = walk.next.is_none() && [lineage.head_position, lineage.tip_position].contains(&position);
    match () {
        () if is_head && is_tip && position == lineage.head_position => Descent::Same,
        () if is_head => Descent::Old,
        () if is_tip => Descent::Descends,
        () if position > lineage.fork_floor.max(lineage.pruned_position) => Descent::Diverges,
        () => Descent::Old,
    }
}
