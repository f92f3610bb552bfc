//! Writes a segment.

use std::fmt;

use crate::{
    Entry, Key, Name, Summary,
    block::{self, Block},
    checksum::{self, Seed},
    fences::{self, Fence},
    filter, trailer,
};

/// Past this length a segment is given room for the largest usual one. Pages cost nothing until they are written,
/// whereas a buffer that grows by copying is held twice.
const SMALL_BYTES: usize = 1 << 20;
const LARGE_BYTES: usize = 40 << 20;

/// A finished segment.
#[derive(Clone)]
pub struct Built {
    /// What the catalogue keeps.
    pub summary: Summary,
    /// What the store keeps.
    pub bytes: Vec<u8>,
}

impl fmt::Debug for Built {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Built").field("summary", &self.summary).finish_non_exhaustive()
    }
}

/// Turns ascending entries into a segment, in little more memory than the result takes.
pub struct Builder {
    nonce: [u8; 16],
    seed: Seed,
    bytes: Vec<u8>,
    fences: Vec<Fence>,
    /// The entries of the next block.
    pending: Vec<Entry>,
    first_key: Key,
    last: Option<Entry>,
    entries: u64,
    distinct_keys: usize,
}

impl Builder {
    /// `nonce` should be random. It is stored, so that segments with the same entries have different names.
    pub fn new(nonce: [u8; 16]) -> Self {
        Self {
            nonce,
            seed: Seed::of_nonce(&nonce),
            bytes: Vec::new(),
            fences: Vec::new(),
            pending: Vec::with_capacity(block::ENTRIES),
            first_key: Key::MIN,
            last: None,
            entries: 0,
            distinct_keys: 0,
        }
    }

    /// Adds an entry.
    ///
    /// # Panics
    ///
    /// If it is not greater than the last one, or the segment outgrows 4 GiB. Either would be stored and never found.
    pub fn push(&mut self, entry: Entry) {
        assert!(self.last < Some(entry), "a segment's entries must ascend");
        if self.last.is_none() {
            self.first_key = entry.key;
        }
        self.distinct_keys += usize::from(self.last.is_none_or(|last| last.key != entry.key));
        self.entries += 1;
        self.last = Some(entry);
        self.pending.push(entry);
        if self.pending.len() == block::ENTRIES {
            self.end_block();
        }
    }

    /// About how long the segment would be if it were finished now.
    pub fn bytes(&self) -> usize {
        self.bytes.len() + self.pending.len() * size_of::<Key>() + self.bytes_after_blocks()
    }

    /// The segment, unless it has no entries.
    pub fn finish(mut self) -> Option<Built> {
        let last_key = self.last?.key;
        self.end_block();
        let fences_at = self.bytes.len();
        let mut summary = Summary {
            name: Name([0; 32]),
            entries: self.entries,
            first_key: self.first_key,
            last_key,
            fences_at: fences_at as u64,
            filter_at: (fences_at + fences::encoded_bytes(self.fences.len())) as u64,
            bytes: (fences_at + self.bytes_after_blocks()) as u64,
        };
        self.bytes.reserve_exact(self.bytes_after_blocks());
        fences::encode(&self.fences, self.nonce, &summary, &mut self.bytes);
        self.append_filter();
        self.bytes.extend(trailer::encode(&summary));
        summary.name = Name::of(&self.bytes);
        Some(Built { summary, bytes: self.bytes })
    }

    fn bytes_after_blocks(&self) -> usize {
        let filter = filter::encoded_bytes(self.distinct_keys) + checksum::BYTES;
        fences::encoded_bytes(self.fences.len()) + filter + trailer::BYTES
    }

    fn end_block(&mut self) {
        let Some(first) = self.pending.first() else { return };
        let start = self.bytes.len();
        if (SMALL_BYTES..LARGE_BYTES).contains(&start) {
            self.bytes.reserve_exact(LARGE_BYTES - start);
        }
        block::encode(&self.pending, self.seed, &mut self.bytes);
        assert!(u32::try_from(self.bytes.len()).is_ok(), "a segment must stay below 4 GiB");
        self.fences.push(Fence { prefix: first.key.prefix(), length: (self.bytes.len() - start) as u16 });
        self.pending.clear();
    }

    /// The filter's size is known only now. Reading the keys back from the blocks spares keeping a copy of them.
    fn append_filter(&mut self) {
        let start = self.bytes.len();
        self.bytes.resize(start + filter::encoded_bytes(self.distinct_keys), 0);
        let (mut blocks, lines) = self.bytes.split_at_mut(start);
        for fence in &self.fences {
            let (block, rest) = blocks.split_at_mut(fence.length.into());
            let block = Block::parse(&block[..block.len() - checksum::BYTES]).expect("this builder wrote the block");
            block.keys().for_each(|key| filter::insert(lines, key));
            blocks = rest;
        }
        self.seed.at(start as u64).seal(&mut self.bytes, start);
    }
}
