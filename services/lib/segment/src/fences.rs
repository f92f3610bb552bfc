//! The fences: where each block lies and which keys it may hold.

use std::ops::{Range, RangeInclusive};

use crate::{
    Entry, Error, Key, Summary, VERSION,
    block::Block,
    checksum::{self, Seed},
};

const FENCE_BYTES: usize = 10;

pub(crate) struct Fence {
    /// Of the block's first key. Keys are uniform, so the rest would almost never spare a read.
    pub(crate) prefix: u64,
    pub(crate) length: u16,
}

pub(crate) fn encoded_bytes(blocks: usize) -> usize {
    1 + 16 + blocks * FENCE_BYTES + checksum::BYTES
}

pub(crate) fn encode(fences: &[Fence], nonce: [u8; 16], summary: &Summary, out: &mut Vec<u8>) {
    let start = out.len();
    out.push(VERSION);
    out.extend(nonce);
    for fence in fences {
        out.extend(fence.prefix.to_be_bytes());
        out.extend(fence.length.to_le_bytes());
    }
    Seed::of_summary(summary).seal(out, start);
}

/// Neighbouring blocks of one segment. It means something only to the [`Fences`] that made it.
#[derive(Clone, Debug)]
pub struct Span {
    blocks: Range<usize>,
    bytes: Range<u64>,
}

impl Span {
    /// Where the blocks lie in the segment.
    pub fn range(&self) -> Range<u64> {
        self.bytes.clone()
    }

    /// Their length in bytes.
    pub fn len(&self) -> usize {
        (self.bytes.end - self.bytes.start) as usize
    }

    /// Whether there is nothing to read.
    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }
}

/// Finds and decodes a segment's blocks. It takes 12 bytes of memory for each.
#[derive(Debug)]
pub struct Fences {
    pub(crate) seed: Seed,
    prefixes: Box<[u64]>,
    /// One more than there are blocks.
    offsets: Box<[u32]>,
}

impl Fences {
    /// Takes the bytes of [`Summary::fences_range`].
    pub fn decode(summary: &Summary, bytes: &[u8]) -> Result<Self, Error> {
        if let Some(&version) = bytes.first().filter(|&&version| version != VERSION) {
            return Err(Error::Version(version));
        }
        let body = Seed::of_summary(summary).verify(bytes)?;
        let ([_version, nonce @ ..], fences) = body.split_first_chunk::<17>().ok_or(Error::Length)?;
        let (fences, []) = fences.as_chunks::<FENCE_BYTES>() else { return Err(Error::Length) };

        let (mut prefixes, mut offsets) = (Vec::with_capacity(fences.len()), Vec::with_capacity(fences.len() + 1));
        let mut end = 0_u32;
        offsets.push(end);
        for &[prefix @ .., low, high] in fences {
            end = end.checked_add(u16::from_le_bytes([low, high]).into()).ok_or(Error::Malformed)?;
            prefixes.push(u64::from_be_bytes(prefix));
            offsets.push(end);
        }
        if u64::from(end) != summary.fences_at || !prefixes.is_sorted() {
            return Err(Error::Malformed);
        }
        Ok(Self { seed: Seed::of_nonce(nonce), prefixes: prefixes.into(), offsets: offsets.into() })
    }

    /// The memory that it takes.
    pub fn memory_bytes(&self) -> usize {
        size_of_val(&*self.prefixes) + size_of_val(&*self.offsets)
    }

    /// The blocks that may hold any of `keys`.
    pub fn locate(&self, keys: &RangeInclusive<Key>) -> Span {
        if keys.is_empty() {
            return self.span(0..0);
        }
        let below = self.prefixes.partition_point(|&prefix| prefix < keys.start().prefix());
        let is_within = |&prefix: &u64| prefix <= keys.end().prefix();
        // An ordinary key ends before the next fence, which spares it a second search.
        let within = match self.prefixes.get(below).is_some_and(is_within) {
            true => self.prefixes[below..].partition_point(is_within),
            false => 0,
        };
        // The last block that begins below the keys may reach into them.
        self.span(below.saturating_sub(1)..below + within)
    }

    /// Cuts `span` into pieces of at most `bytes`, or of one block where that is longer.
    pub fn split(&self, span: &Span, bytes: usize) -> Vec<Span> {
        let (mut pieces, mut start) = (Vec::new(), span.blocks.start);
        while let Some([from, ends @ ..]) = self.offsets.get(start..=span.blocks.end)
            && !ends.is_empty()
        {
            let count = ends.partition_point(|end| (end - from) as usize <= bytes).max(1);
            pieces.push(self.span(start..start + count));
            start += count;
        }
        pieces
    }

    /// Appends the values of `key` in order, given the bytes of `span`. A failure leaves `out` as it was.
    pub fn values(&self, span: &Span, bytes: &[u8], key: Key, out: &mut Vec<u64>) -> Result<(), Error> {
        let length = out.len();
        self.for_each_block(span, bytes, |block| block.values(key, out)).inspect_err(|_| out.truncate(length))
    }

    /// Appends the entries within `keys` in order, given the bytes of `span`. A failure leaves `out` as it was.
    pub fn entries(
        &self,
        span: &Span,
        bytes: &[u8],
        keys: &RangeInclusive<Key>,
        out: &mut Vec<Entry>,
    ) -> Result<(), Error> {
        let length = out.len();
        self.for_each_block(span, bytes, |block| block.entries(keys, out)).inspect_err(|_| out.truncate(length))
    }

    fn span(&self, blocks: Range<usize>) -> Span {
        Span { bytes: self.offsets[blocks.start].into()..self.offsets[blocks.end].into(), blocks }
    }

    fn for_each_block(&self, span: &Span, mut bytes: &[u8], mut visit: impl FnMut(Block)) -> Result<(), Error> {
        let offsets = self.offsets.get(span.blocks.start..=span.blocks.end).ok_or(Error::Length)?;
        for &[start, end] in offsets.array_windows() {
            let block = bytes.split_off(..(end - start) as usize).ok_or(Error::Length)?;
            visit(Block::parse(self.seed.at(start.into()).verify(block)?)?);
        }
        bytes.is_empty().then_some(()).ok_or(Error::Length)
    }
}
