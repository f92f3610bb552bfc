//! The second step: walks from a believed head back to the last known advertisement, verifying and queueing each.

use std::{collections::HashSet, time::Duration};

use bytes::Bytes;
use tokio::time::Instant;
use waypost_formats::{
    Cid, PeerId,
    advertisement::{self, Advertisement},
    peer,
};
use waypost_proto::Block;

use super::{
    addresses,
    budget::Lease,
    commit::Batch,
    endpoint::Schema,
    fault::{Fault, still_claimed},
    source::{self, BlockError, Source},
    turn::Turn,
};
use crate::{
    monitor, storable,
    store::{
        former, outcomes,
        publishers::Walk,
        queue::{self, POSITIONS_PER_WALK},
        walks::{self, Accepted, Onward, Replayed},
    },
    verifier::Verdict,
};

/// Advertisements in one walk. Older ones are left out, and the first of those says so.
const MOST_ADVERTISEMENTS: i64 = POSITIONS_PER_WALK - 1;
/// With the database full a walk may still queue this many, as removals among them could free it.
const MOST_QUEUED_WHILE_FULL: i64 = 10_000;
/// A stretch is verified and queued at once. It starts short, as most walks are, and doubles up to this.
const LONGEST_STRETCH: usize = 512;
/// A block is held as it came, decoded, and in the requests to the verifier and to Postgres.
const COPIES_OF_A_BLOCK: usize = 4;
const USUAL_BLOCK_BYTES: usize = 1 << 10;
const STRETCH_TIME: Duration = Duration::from_secs(1);
const FAILURES_AT_A_HOLE: i32 = 6;

/// An advertisement with its block, or why it cannot be read.
type Read = Result<(Advertisement, Bytes), String>;

/// Advertisements from the newest, and where the chain goes on.
struct Stretch {
    found: Vec<(Cid, Read)>,
    onward: Onward,
    /// Why the next could not be fetched.
    obstacle: Option<BlockError>,
    /// The memory of the stretch, and of a large last block.
    leases: Vec<Lease>,
}

/// Finishes an unfinished walk, then walks from `head` if that is new. Stops early when the turn is over.
pub(super) async fn queue_new(turn: &mut Turn, source: &Source, head: Cid) -> Result<(), Fault> {
    let mut longest = 4;
    let mut last_known = None;
    let mut addressed = HashSet::new();
    loop {
        let mut walk = turn.claim.walk;
        if walk.next.is_none() {
            if walk.head == Some(head) {
                return Ok(());
            }
            last_known = walk.head.zip(Some(turn.claim.lineage.head_position));
            let floor = walk.floor + POSITIONS_PER_WALK;
            walk = Walk { head: Some(head), next: Some(head), floor, position: floor + POSITIONS_PER_WALK };
        }

        if turn.ingester.is_full() && turn.claim.queued >= MOST_QUEUED_WHILE_FULL {
            return Err(Fault::Held(monitor::FULL));
        }
        let mut stretch = fetch(source, walk, last_known, longest).await;
        cut_at_known(turn, &mut stretch).await?;
        if matches!(stretch.onward, Onward::Joins(at) if (1..=turn.claim.lineage.pruned_position).contains(&at)) {
            return refuse_stale(turn, walk.head.unwrap_or(head)).await;
        }
        let first_replay = first_replay(turn, walk, &stretch.found).await?;
        let judged = judge(turn, stretch.found, first_replay).await?;
        still_claimed(
            walks::push(&turn.ingester.chains.current(), &mut turn.claim, walk, &judged, first_replay, stretch.onward)
                .await?,
        )?;
        drop(stretch.leases);
        turn.has_advanced |= !judged.is_empty();
        // Once outcomes have been pruned, only the end of a walk shows that it is no replay of old advertisements.
        if stretch.onward.next().is_some() && turn.claim.lineage.pruned_position == 0 {
            let accepted = judged.iter().filter_map(|(_, accepted)| accepted.as_ref().ok());
            let providers = accepted.filter(|ad| ad.has_addresses && addressed.insert(ad.provider.clone()));
            serve_addresses(turn, providers.map(|ad| ad.provider.as_str()).collect()).await?;
        }

        match (stretch.onward.next(), stretch.obstacle) {
            (Some(_), Some(error)) if walk.head != Some(head) && is_hole(&error, turn) => {
                // The publisher has moved on from a chain with a hole in it, perhaps to one without.
                still_claimed(walks::abandon_walk(&turn.ingester.chains.current(), &mut turn.claim).await?)?;
            }
            (Some(cid), Some(error)) => {
                return Err(Fault::Publisher(format!("advertisement {cid} {error}, so the chain cannot be followed")));
            }
            _ if turn.is_over() => return Ok(()),
            _ => longest = LONGEST_STRETCH.min(longest * 2),
        }
    }
}

/// A long walk must not keep a provider's newest addresses from being served.
async fn serve_addresses(turn: &mut Turn, providers: Vec<&str>) -> Result<(), Fault> {
    let mut batch = Batch::default();
    for provider in providers {
        batch.changes.provider(provider).addresses = addresses::newest_queued(turn, provider).await?;
    }
    batch.commit(turn, None).await
}

/// The place from which a resync meets what it has applied before. All that is older is a replay too, even if its
/// outcome was pruned.
async fn first_replay(turn: &Turn, walk: Walk, found: &[(Cid, Read)]) -> sqlx::Result<usize> {
    let (pool, publisher) = (&turn.ingester.chains.current(), &turn.claim.id);
    if !turn.claim.is_resyncing {
        return Ok(found.len());
    }
    if queue::is_replay(pool, publisher, walk.position + 1).await? {
        return Ok(0);
    }
    let cids = Vec::from_iter(found.iter().map(|(cid, _)| *cid));
    Ok(former::first_replayed(pool, publisher, &cids).await?.unwrap_or(found.len()))
}

/// What such a walk found may have been applied and pruned long ago, and applying it again would undo later removals.
async fn refuse_stale(turn: &mut Turn, head: Cid) -> Result<(), Fault> {
    if turn.claim.walk.next.is_some() {
        still_claimed(walks::abandon_walk(&turn.ingester.chains.current(), &mut turn.claim).await?)?;
    }
    Err(Fault::StaleHead(format!(
        "the head {head} leads into a part of the chain older than --status-retention, so it is taken for a replay. \
         If the chain was rewritten there, the operator can run `waypost admin resync {}`",
        turn.claim.id
    )))
}

/// A passing fault must not cost a long walk its progress. But some hosts answer 403 or 500 for what they lack.
fn is_hole(error: &BlockError, turn: &Turn) -> bool {
    let has_no_progress = turn.claim.walk.next == turn.claim.walk.head;
    has_no_progress
        || !matches!(error, BlockError::Unreachable(_))
        || !turn.has_advanced && turn.claim.failures >= FAILURES_AT_A_HOLE
}

async fn fetch(source: &Source, walk: Walk, last_known: Option<(Cid, i64)>, longest: usize) -> Stretch {
    let (most_bytes, lease) =
        source.ingester.budget.for_advertisements(longest * USUAL_BLOCK_BYTES * COPIES_OF_A_BLOCK);
    let onward = walk.next.map_or(Onward::Joins(0), Onward::Next);
    let mut stretch = Stretch { found: Vec::new(), onward, obstacle: None, leases: vec![lease] };
    let (started, mut bytes) = (Instant::now(), 0);
    while let Onward::Next(cid) = stretch.onward {
        if stretch.found.len() >= longest || bytes >= most_bytes || started.elapsed() >= STRETCH_TIME {
            break;
        }
        let fetched = match walk.position - walk.floor - stretch.found.len() as i64 {
            1 => Err(BlockError::Unreadable(format!("it lies past the limit of {MOST_ADVERTISEMENTS} in one sync"))),
            _ => source.block(&cid, Schema::Advertisement).await,
        };
        let (read, previous) = match fetched {
            Ok(source::Block { data, lease }) => {
                bytes += data.len() * COPIES_OF_A_BLOCK;
                // It ends the stretch, as the next block might wait for the memory that this one holds.
                if lease.bytes() > 0 {
                    stretch.leases.push(lease);
                    bytes = most_bytes;
                }
                match Advertisement::decode(&cid, &data) {
                    Ok(decoded) => {
                        let previous = decoded.previous;
                        (Ok((decoded, data)), previous)
                    }
                    Err(error) => (Err(error.to_string()), advertisement::previous_link(&cid, &data)),
                }
            }
            Err(error @ BlockError::Unreadable(_)) => (Err(format!("it {error}")), None),
            Err(error) => {
                stretch.obstacle = Some(error);
                break;
            }
        };
        stretch.found.push((cid, read));
        stretch.onward = match (previous, last_known) {
            (Some(previous), Some((known, position))) if previous == known => Onward::Joins(position),
            (previous, _) => previous.map_or(Onward::Joins(0), Onward::Next),
        };
    }
    stretch
}

/// A chain may join what is known anywhere, as when a publisher has rewritten its latest advertisements.
async fn cut_at_known(turn: &Turn, stretch: &mut Stretch) -> sqlx::Result<()> {
    let met: Vec<_> = stretch.found.iter().map(|(cid, _)| *cid).chain(stretch.onward.next()).collect();
    if let Some((known, position)) =
        outcomes::first_known(&turn.ingester.chains.current(), &turn.claim.id, &met).await?
    {
        stretch.found.truncate(known);
        stretch.onward = Onward::Joins(position);
    }
    Ok(())
}

async fn judge(
    turn: &Turn,
    found: Vec<(Cid, Read)>,
    first_replay: usize,
) -> Result<Vec<(Cid, Result<Accepted, String>)>, Fault> {
    let blocks = found.iter().filter_map(|(cid, read)| {
        read.as_ref().ok().map(|(_, data)| Block { cid: cid.to_bytes(), data: data.to_vec() })
    });
    let mut verdicts = turn.ingester.verifier.advertisements(blocks.collect()).await?.into_iter();
    let judged = found.into_iter().enumerate().map(|(place, (cid, read))| {
        let accepted = read.and_then(|(decoded, block)| {
            let verdict = verdicts.next().ok_or("it was not verified")?;
            let provider = authorised_provider(turn, &decoded, verdict)?;
            Ok(Accepted {
                block,
                provider: provider.to_base58(),
                has_addresses: turn.ingester.networks.serves_any(&decoded.addresses),
                replayed: (place >= first_replay).then(|| Replayed::of(&decoded)),
                is_removal: decoded.is_removal,
                context_id: decoded.context_id,
            })
        });
        (cid, accepted.map_err(|problem| storable::text(&problem)))
    });
    Ok(judged.collect())
}

/// The signature does not cover the context ID, so the publisher, whose head does, must be trusted as well.
fn authorised_provider(turn: &Turn, decoded: &Advertisement, verdict: Verdict) -> Result<PeerId, String> {
    let provider = peer::parse(&decoded.provider).map_err(|error| format!("its Provider is wrong: {error}"))?;
    for (role, speaker) in [("signed", verdict?.peer), ("published", turn.claim.peer)] {
        if !turn.ingester.config.may_speak_for(&turn.policy, speaker, provider) {
            return Err(format!(
                "it is {role} by {speaker}, who may not speak for the provider {provider}. The operator can allow \
                 that with --publisher-for {provider}={speaker}, and then resync"
            ));
        }
    }
    Ok(provider)
}
