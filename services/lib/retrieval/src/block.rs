//! Verified blocks, and where they come from.

use std::{
    collections::{HashMap, VecDeque},
    fs::File,
    io::{self, Seek, Write},
    sync::Arc,
};

use bytes::Bytes;
use waypost_formats::Cid;

use crate::Result;

/// The largest block that IPFS nodes exchange, and so the largest held in memory.
pub const MAX_BLOCK_BYTES: usize = 2 << 20;
/// The codec of plain bytes.
pub const RAW: u64 = 0x55;

/// The bytes that a CID names.
#[derive(Clone, Debug)]
pub enum Block {
    /// At most [`MAX_BLOCK_BYTES`].
    Memory(Bytes),
    /// A whole file under one raw CID, with its length. It waits in a nameless file, as it cannot be verified in parts.
    Spooled(Arc<File>, u64),
}

impl Block {
    /// Its length in bytes.
    pub fn size(&self) -> u64 {
        match self {
            Self::Memory(bytes) => bytes.len() as u64,
            Self::Spooled(_, size) => *size,
        }
    }

    /// Its bytes, unless it is spooled.
    pub fn in_memory(&self) -> Option<&Bytes> {
        match self {
            Self::Memory(bytes) => Some(bytes),
            Self::Spooled(..) => None,
        }
    }

    pub(crate) fn write_to(&self, output: &mut impl Write) -> io::Result<()> {
        match self {
            Self::Memory(bytes) => output.write_all(bytes),
            Self::Spooled(file, _) => {
                let mut file = &**file;
                file.rewind()?;
                io::copy(&mut file, output).map(drop)
            }
        }
    }
}

/// A request for a block, with what a source needs to read ahead.
#[derive(Clone, Debug)]
pub struct Want {
    /// The block.
    pub cid: Cid,
    /// Whether all the blocks below it will be wanted too, depth first.
    pub with_descendants: bool,
    /// Some blocks that will be wanted after it, soonest first.
    pub upcoming: Vec<Cid>,
}

impl Want {
    /// One block and no other.
    pub fn only(cid: Cid) -> Self {
        Self { cid, with_descendants: false, upcoming: Vec::new() }
    }

    /// A block of a walk, followed by those on its stack.
    pub(crate) fn ahead_of(cid: Cid, with_descendants: bool, stack: impl DoubleEndedIterator<Item = Cid>) -> Self {
        const READ_AHEAD: usize = 12;
        Self { cid, with_descendants, upcoming: stack.rev().take(READ_AHEAD).collect() }
    }
}

/// Gives blocks that are known to match their CIDs.
pub trait Source: Send {
    /// One block.
    fn block(&mut self, want: Want) -> impl Future<Output = Result<Block>> + Send;
}

/// The block that an identity CID holds in itself.
pub fn inlined(cid: &Cid) -> Option<Block> {
    (cid.hash().code() == 0).then(|| Block::Memory(Bytes::copy_from_slice(cid.hash().digest())))
}

/// The latest blocks, by multihash, since providers differ on the version of a CID.
#[derive(Default)]
pub(crate) struct Recent {
    blocks: HashMap<Vec<u8>, Block>,
    order: VecDeque<Vec<u8>>,
    bytes: usize,
}

impl Recent {
    pub(crate) const MAX_BYTES: usize = 8 << 20;

    /// Even an empty block takes room.
    pub(crate) fn weight(block: &Block) -> usize {
        256 + block.in_memory().map_or(0, Bytes::len)
    }

    pub(crate) fn get(&self, cid: &Cid) -> Option<Block> {
        self.blocks.get(&cid.hash().to_bytes()).cloned()
    }

    pub(crate) fn keep(&mut self, cid: &Cid, block: &Block) {
        let key = cid.hash().to_bytes();
        if self.blocks.insert(key.clone(), block.clone()).is_none() {
            self.order.push_back(key);
            self.bytes += Self::weight(block);
        }
        while self.bytes > Self::MAX_BYTES
            && let Some(oldest) = self.order.pop_front().and_then(|key| self.blocks.remove(&key))
        {
            self.bytes -= Self::weight(&oldest);
        }
    }
}
