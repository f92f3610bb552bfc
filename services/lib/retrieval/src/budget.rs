//! Stops a walk whose work is out of all proportion to the DAG.

use std::{
    collections::HashSet,
    hash::{BuildHasher, RandomState},
};

use waypost_formats::Cid;

use crate::{Result, error::unusable};

/// The most links between the root and any block.
pub const MAX_DEPTH: usize = 256;
/// The most links that wait to be followed, over all levels.
pub const MAX_PENDING_LINKS: usize = 200_000;

const FREE_REPEATS: u64 = 20_000;
const REPEATS_PER_BLOCK: u64 = 100;
const BYTES_PER_REPEAT: u64 = 4096;

/// A few blocks that link to each other many times can stand for billions of files. Real content repeats blocks too,
/// so each new block and each page of content pays for some repeats.
#[derive(Default)]
pub(crate) struct Budget {
    /// Short hashes, since a collision costs only one repeat.
    seen: HashSet<u64>,
    hasher: RandomState,
    repeats: u64,
    content_bytes: u64,
}

impl Budget {
    pub(crate) fn visit(&mut self, cid: &Cid, depth: usize, pending: usize) -> Result<()> {
        if depth > MAX_DEPTH {
            unusable!("the content nests deeper than the limit of {MAX_DEPTH} levels");
        }
        if pending > MAX_PENDING_LINKS {
            unusable!("the blocks above {cid} have more links than the limit of {MAX_PENDING_LINKS}");
        }
        self.repeats += u64::from(!self.seen.insert(self.hasher.hash_one(cid)));
        let earned = REPEATS_PER_BLOCK * self.seen.len() as u64 + self.content_bytes / BYTES_PER_REPEAT;
        if self.repeats > FREE_REPEATS + earned {
            unusable!("the content repeats {} blocks without end, as a DAG bomb does", self.seen.len());
        }
        Ok(())
    }

    pub(crate) fn add_content(&mut self, bytes: u64) {
        self.content_bytes = self.content_bytes.saturating_add(bytes);
    }
}
