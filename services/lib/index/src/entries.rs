//! Entries in memory, on their way into a run.

use crate::key::{Key, POSITION_BITS_IN_RANGE, RANGES};

/// A run keeps at most this many contexts of one multihash, the newest, which bounds the size of a page.
pub const MAX_CONTEXTS_PER_MULTIHASH: usize = 1_000_000;

const CONTEXT_BITS: u32 = 40;
const CONTEXT_MASK: u128 = (1 << CONTEXT_BITS) - 1;

/// The last 11 bytes of a key, then a 5-byte context number. Its numeric order is the order in a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Entry(u128);

impl Entry {
    pub(crate) const BYTES: usize = 16;

    pub(crate) fn new(key: &Key, context: i64) -> Self {
        let mut bytes = [0; Self::BYTES];
        bytes[..11].copy_from_slice(key.tail());
        Self(u128::from_be_bytes(bytes)).with_context(context)
    }

    pub(crate) fn decode(page: &[u8]) -> impl Iterator<Item = Self> {
        page.as_chunks().0.iter().map(|bytes| Self(u128::from_be_bytes(*bytes)))
    }

    pub(crate) fn to_bytes(self) -> [u8; Self::BYTES] {
        self.0.to_be_bytes()
    }

    pub(crate) fn context(self) -> i64 {
        (self.0 & CONTEXT_MASK) as i64
    }

    pub(crate) fn position(self, range: usize) -> i64 {
        (range as i64) << POSITION_BITS_IN_RANGE | (self.0 >> (u128::BITS - POSITION_BITS_IN_RANGE)) as i64
    }

    /// The last 64 bits of its key, which is a hash already.
    pub(crate) fn key_hash(self) -> u64 {
        (self.0 >> CONTEXT_BITS) as u64
    }

    pub(crate) fn has_key_of(self, other: Self) -> bool {
        self.0 >> CONTEXT_BITS == other.0 >> CONTEXT_BITS
    }

    fn with_context(self, context: i64) -> Self {
        Self(self.0 & !CONTEXT_MASK | context as u128 & CONTEXT_MASK)
    }
}

/// Entries by key range, which is also the first pass of sorting them.
pub(crate) struct Entries {
    ranges: Vec<Vec<Entry>>,
}

impl Default for Entries {
    fn default() -> Self {
        Self { ranges: vec![Vec::new(); RANGES] }
    }
}

impl Entries {
    pub(crate) fn push(&mut self, key: &Key, context: i64) {
        self.ranges[key.range()].push(Entry::new(key, context));
    }

    pub(crate) fn extend(&mut self, range: usize, entries: impl IntoIterator<Item = Entry>) {
        self.ranges[range % RANGES].extend(entries);
    }

    pub(crate) fn len(&self) -> usize {
        self.ranges.iter().map(Vec::len).sum()
    }

    /// Gives each entry the context number that `renumber` returns for its present one, or drops it.
    pub(crate) fn renumber(&mut self, renumber: impl Fn(i64) -> Option<i64>) {
        for range in &mut self.ranges {
            range.retain_mut(|entry| {
                renumber(entry.context()).map(|context| *entry = entry.with_context(context)).is_some()
            });
        }
    }

    /// Puts the entries in the order of a run, without repeats.
    pub(crate) fn sort(&mut self) {
        for range in &mut self.ranges {
            range.sort_unstable();
            range.dedup();
            keep_newest_contexts(range, MAX_CONTEXTS_PER_MULTIHASH);
        }
    }

    pub(crate) fn into_ranges(self) -> impl Iterator<Item = (usize, Vec<Entry>)> {
        self.ranges.into_iter().enumerate().filter(|(_, entries)| !entries.is_empty())
    }
}

fn keep_newest_contexts(sorted: &mut Vec<Entry>, most: usize) {
    if sorted.len() > most {
        let by_key = sorted.chunk_by(|a, b| a.has_key_of(*b));
        *sorted = by_key.flat_map(|same| &same[same.len().saturating_sub(most)..]).copied().collect();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    // Stored data depends on these bytes.
    #[test]
    fn an_entry_is_the_tail_of_its_key_then_its_context() {
        let key = Key([1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12]);
        let entry = Entry::new(&key, 0xa1_a2a3_a4a5);

        assert_eq!(entry.to_bytes(), [2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 0xa1, 0xa2, 0xa3, 0xa4, 0xa5]);
        assert_eq!(entry.context(), 0xa1_a2a3_a4a5);
        assert_eq!(entry.position(key.range()), 0x01_0203_0405_0607);
        assert_eq!(key.position(), 0x01_0203_0405_0607);
    }

    #[test]
    fn past_the_limit_a_key_keeps_its_newest_contexts_and_other_keys_lose_nothing() {
        let (crowded, lone) = (Key([1; 12]), Key([2; 12]));
        let mut entries: Vec<_> = (1..=5).map(|number| Entry::new(&crowded, number)).collect();
        entries.push(Entry::new(&lone, 1));

        keep_newest_contexts(&mut entries, 2);

        assert_eq!(entries, [Entry::new(&crowded, 4), Entry::new(&crowded, 5), Entry::new(&lone, 1)]);
    }
}
