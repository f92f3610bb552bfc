//! A block: the unit that is read, checked and searched.

use std::ops::{Range, RangeInclusive};

use crate::{
    Entry, Error, Key,
    bits::{self, Column},
    checksum::Seed,
};

pub(crate) const ENTRIES: usize = 128;

/// Appends the block of `entries`, which are in order. `seed` is the segment's.
pub(crate) fn encode(entries: &[Entry], seed: Seed, out: &mut Vec<u8>) {
    let (Some(first), Some(last)) = (entries.first(), entries.last()) else { return };
    let start = out.len();
    let (least, greatest) = entries
        .iter()
        .fold((u64::MAX, 0), |(least, greatest), entry| (least.min(entry.value), entry.value.max(greatest)));
    let key_width = bits::width(last.key.to_u128() - first.key.to_u128());
    let value_width = bits::width((greatest - least).into());

    bits::pack(entries.iter().map(|entry| entry.key.to_u128() - first.key.to_u128()), key_width, out);
    bits::pack(entries.iter().map(|entry| (entry.value - least).into()), value_width, out);
    // These follow the columns so as to be the padding that `Column` needs.
    out.extend(first.key.to_bytes());
    out.extend(least.to_le_bytes());
    out.extend([entries.len() as u8, key_width, value_width]);
    seed.at(start as u64).seal(out, start);
}

pub(crate) struct Block<'a> {
    count: usize,
    first_key: u128,
    least_value: u64,
    keys: Column<'a>,
    values: Column<'a>,
}

impl<'a> Block<'a> {
    /// Takes a block whose checksum has been verified and removed.
    pub(crate) fn parse(body: &'a [u8]) -> Result<Self, Error> {
        let (rest, &[count, key_width, value_width]) = body.split_last_chunk().ok_or(Error::Length)?;
        let (rest, least_value) = rest.split_last_chunk().ok_or(Error::Length)?;
        let (columns, first_key) = rest.split_last_chunk().ok_or(Error::Length)?;
        let count = usize::from(count);
        let values_at = bits::packed_bytes(count, key_width);
        if key_width > 96 || value_width > 64 || columns.len() != values_at + bits::packed_bytes(count, value_width) {
            return Err(Error::Malformed);
        }
        Ok(Self {
            count,
            first_key: Key::from_bytes(*first_key).to_u128(),
            least_value: u64::from_le_bytes(*least_value),
            keys: Column::new(body, key_width),
            values: Column::new(&body[values_at..], value_width),
        })
    }

    pub(crate) fn keys(&self) -> impl Iterator<Item = Key> {
        (0..self.count).map(|index| self.key(index))
    }

    pub(crate) fn values(&self, key: Key, out: &mut Vec<u64>) {
        out.extend(self.find(&(key..=key)).map(|index| self.value(index)));
    }

    pub(crate) fn entries(&self, keys: &RangeInclusive<Key>, out: &mut Vec<Entry>) {
        out.extend(self.find(keys).map(|index| Entry { key: self.key(index), value: self.value(index) }));
    }

    fn key(&self, index: usize) -> Key {
        Key::from_u128(self.first_key + self.keys.get(index))
    }

    fn value(&self, index: usize) -> u64 {
        self.least_value.wrapping_add(self.values.get(index) as u64)
    }

    fn find(&self, keys: &RangeInclusive<Key>) -> Range<usize> {
        self.count_below(keys.start().to_u128())..self.count_below(keys.end().to_u128() + 1)
    }

    fn count_below(&self, key: u128) -> usize {
        let difference = key.saturating_sub(self.first_key);
        let (mut low, mut high) = (0, self.count);
        while low < high {
            let middle = low.midpoint(high);
            if self.keys.get(middle) < difference { low = middle + 1 } else { high = middle }
        }
        low
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 2000, ..ProptestConfig::default() })]

        /// From outside, the checksum stops such bytes before they get here.
        #[test]
        fn arbitrary_fields_never_panic(
            noise in vec(any::<u8>(), 1..64), count: u8, key_width in 0..100_u8, value_width in 0..68_u8, key: [u8; 12],
        ) {
            let columns = bits::packed_bytes(count.into(), key_width) + bits::packed_bytes(count.into(), value_width);
            let body = noise.iter().copied().cycle().take(columns + 20).chain([count, key_width, value_width]);
            let body: Vec<u8> = body.collect();
            for block in [Block::parse(&body), Block::parse(&noise)].into_iter().flatten() {
                block.values(Key::from_bytes(key), &mut Vec::new());
                block.entries(&(Key::MIN..=Key::MAX), &mut Vec::new());
            }
        }
    }
}
