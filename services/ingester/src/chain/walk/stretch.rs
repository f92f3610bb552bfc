//! Fetches a stretch of advertisements, which are then verified and queued at once.

use std::time::Duration;

use bytes::Bytes;
use tokio::time::Instant;
use waypost_formats::{
    Cid,
    advertisement::{self, Advertisement},
};

use crate::{
    chain::{
        budget::Lease,
        endpoint::Schema,
        source::{Block, BlockError, Source},
    },
    store::{publishers::Walk, queue::POSITIONS_PER_WALK, walks::Onward},
};

/// Advertisements in one walk. Older ones are left out, and the first of those says so.
const MOST_ADVERTISEMENTS: i64 = POSITIONS_PER_WALK - 1;
/// A block is held as it came, decoded, and in the requests to the verifier and to Postgres.
const COPIES_OF_A_BLOCK: usize = 4;
const USUAL_BLOCK_BYTES: usize = 1 << 10;
const STRETCH_TIME: Duration = Duration::from_secs(1);

/// An advertisement with its block, or why it cannot be read.
pub(super) type Read = Result<(Advertisement, Bytes), String>;

/// Advertisements from the newest, and where the chain goes on.
pub(super) struct Stretch {
    pub(super) found: Vec<(Cid, Read)>,
    pub(super) onward: Onward,
    /// Why the next could not be fetched.
    pub(super) obstacle: Option<BlockError>,
    /// The memory of the stretch, and of a large last block.
    pub(super) leases: Vec<Lease>,
}

/// At most the `longest` next advertisements of a walk, and none past the `last_known`.
pub(super) async fn fetch(source: &Source, walk: Walk, last_known: Option<(Cid, i64)>, longest: usize) -> Stretch {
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
            Ok(Block { data, lease }) => {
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
