//! Reads the entries of one advertisement, a chunk chain or a HAMT, ahead of whoever applies them.

use std::collections::HashSet;

use bytes::Bytes;
use futures::future::{try_join, try_join_all};
use tokio::sync::mpsc;
use tokio_util::{sync::CancellationToken, task::AbortOnDropHandle};
use tracing::Instrument;
use waypost_formats::{Cid, entries, multihash};
use waypost_index::{Key, Salt};

use super::{
    budget::{Lease, Need},
    endpoint::Schema,
    source::{Block, BlockError, Source},
};

/// Blocks of one advertisement. A HAMT of 40 million keys has several million.
const MOST_BLOCKS: i64 = 1 << 24;
/// Links waiting to be followed, which bounds a HAMT's depth and width together.
const MOST_LINKS_LEFT: usize = 1 << 17;
/// Links remembered, so that blocks which link to one another many times are read once.
const MOST_LINKS_SEEN: usize = 1 << 14;
/// HAMT blocks fetched at once. A chunk chain never has more than one link to follow.
const BLOCKS_AT_ONCE: usize = 8;
/// A larger block is parsed on a thread where it delays no request.
const INLINE_BYTES: usize = 32 << 10;

/// The keys of a few blocks, and the place from which to resume after them.
#[derive(Default)]
pub(super) struct Piece {
    pub(super) keys: Vec<Key>,
    /// The memory of the keys, which goes with them into a batch.
    pub(super) leases: Vec<Lease>,
    pub(super) ignored_entries: i64,
    /// Of this piece alone.
    pub(super) bytes: i64,
    /// Of the advertisement so far.
    pub(super) blocks_read: i64,
    /// Empty in the last piece.
    pub(super) links_left: Vec<Cid>,
}

/// The block at which reading stopped, and why.
pub(super) struct Stop(pub(super) Cid, pub(super) BlockError);

impl Stop {
    /// Why the advertisement is skipped, with this many of its multihashes `indexed`.
    pub(super) fn reason(&self, indexed: i64) -> String {
        let Self(block, error) = self;
        match indexed {
            0 => format!("its entries block {block} {error}"),
            _ => format!("its entries block {block} {error}; the {indexed} multihashes before it are indexed"),
        }
    }

    /// Whether another time or another address could do better.
    pub(super) fn may_pass(&self) -> bool {
        !matches!(self.1, BlockError::Unreadable(_))
    }
}

/// Reads at most two pieces ahead, and stops when dropped. Until it is first asked for one, it uses only spare memory.
pub(super) struct Reader {
    pieces: mpsc::Receiver<Result<Piece, Stop>>,
    is_needed: CancellationToken,
    _task: AbortOnDropHandle<()>,
}

impl Reader {
    pub(super) fn start(source: Source, salt: Salt, links: Vec<Cid>, blocks_read: i64) -> Self {
        let (sender, pieces) = mpsc::channel(1);
        let is_needed = CancellationToken::new();
        let mut traversal =
            Traversal { source, salt, links, blocks_read, seen: HashSet::new(), is_needed: is_needed.clone() };
        let read = async move {
            while !traversal.links.is_empty() {
                let piece = traversal.next_piece().await;
                let has_stopped = piece.is_err();
                if sender.send(piece).await.is_err() || has_stopped {
                    break;
                }
            }
        };
        Self { pieces, is_needed, _task: AbortOnDropHandle::new(tokio::spawn(read.in_current_span())) }
    }

    /// Safe to cancel.
    pub(super) async fn next(&mut self) -> Option<Result<Piece, Stop>> {
        self.is_needed.cancel();
        self.pieces.recv().await
    }
}

struct Traversal {
    source: Source,
    salt: Salt,
    /// A stack: going deep first keeps it short.
    links: Vec<Cid>,
    blocks_read: i64,
    seen: HashSet<Cid>,
    is_needed: CancellationToken,
}

impl Traversal {
    async fn next_piece(&mut self) -> Result<Piece, Stop> {
        let cids = self.links.split_off(self.links.len().saturating_sub(BLOCKS_AT_ONCE));
        let past_limit =
            |limit: String| Stop(cids[0], BlockError::Unreadable(format!("it lies past the limit of {limit}")));
        if self.blocks_read + cids.len() as i64 > MOST_BLOCKS {
            return Err(past_limit(format!("{MOST_BLOCKS} blocks for one advertisement")));
        }
        // Only one may wait for memory, or they could all wait for what the others hold.
        let others = try_join_all(cids[1..].iter().map(|&cid| self.read(Need::Later, cid)));
        let (first, others) = try_join(self.read_surely(cids[0]), others).await?;

        let mut piece = Piece::default();
        for (&cid, block) in cids.iter().zip([Some(first)].into_iter().chain(others)) {
            let Some(block) = block else {
                self.links.push(cid);
                continue;
            };
            self.blocks_read += 1;
            piece.keys.extend(block.keys);
            piece.leases.extend(block.leases);
            piece.bytes += block.bytes;
            piece.ignored_entries += block.ignored_entries;
            if self.seen.len() >= MOST_LINKS_SEEN {
                self.seen.clear();
            }
            self.links.extend(block.links_left.into_iter().filter(|&link| self.seen.insert(link)));
            if self.links.len() > MOST_LINKS_LEFT {
                return Err(past_limit(format!("{MOST_LINKS_LEFT} links waiting to be followed in a HAMT")));
            }
        }
        Ok(Piece { blocks_read: self.blocks_read, links_left: self.links.clone(), ..piece })
    }

    /// With spare memory, or else once the advertisement's turn has come.
    async fn read_surely(&self, cid: Cid) -> Result<Piece, Stop> {
        loop {
            let need = if self.is_needed.is_cancelled() { Need::Now } else { Need::Later };
            match self.read(need, cid).await? {
                Some(piece) => return Ok(piece),
                None => self.is_needed.cancelled().await,
            }
        }
    }

    async fn read(&self, need: Need, cid: Cid) -> Result<Option<Piece>, Stop> {
        let block = self.source.block_for(need, &cid, Schema::Entries).await.map_err(|error| Stop(cid, error))?;
        let Some(Block { data, mut lease }) = block else { return Ok(None) };
        let (salt, is_small) = (self.salt, data.len() <= INLINE_BYTES);
        let parse = move || parse(&salt, &cid, &data);
        let parsed = if is_small {
            parse()
        } else {
            let _turn = self.source.ingester.background.give_way().await;
            self.source.ingester.budget.compute(parse).await
        };
        let piece = parsed.map_err(|error| Stop(cid, BlockError::Unreadable(error.to_string())))?;
        lease.shrink_to_entries(piece.keys.len());
        Ok(Some(Piece { leases: vec![lease], ..piece }))
    }
}

fn parse(salt: &Salt, cid: &Cid, data: &Bytes) -> waypost_formats::Result<Piece> {
    let mut piece = Piece { bytes: data.len() as i64, ..Piece::default() };
    piece.links_left = entries::read(cid, data, |entry| match multihash::is_indexable(entry) {
        true => piece.keys.push(salt.key(entry)),
        false => piece.ignored_entries += 1,
    })?;
    Ok(piece)
}
