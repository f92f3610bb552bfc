//! A split-block Bloom filter: a key sets one bit in each of the eight words of one cache line.

use std::array;

use crate::{Error, Fences, Key, Summary, checksum, trailer};

const BITS_PER_KEY: usize = 10;
const LINE_BYTES: usize = 64;

/// Without the checksum.
pub(crate) fn encoded_bytes(keys: usize) -> usize {
    (keys * BITS_PER_KEY).div_ceil(LINE_BYTES * 8) * LINE_BYTES
}

/// Adds `key` to a filter in its encoded form.
pub(crate) fn insert(filter: &mut [u8], key: Key) {
    let (lines, _) = filter.as_chunks_mut::<LINE_BYTES>();
    let (line, masks) = probe(key, lines.len());
    for (word, mask) in lines[line].as_chunks_mut().0.iter_mut().zip(masks) {
        *word = (u64::from_le_bytes(*word) | mask).to_le_bytes();
    }
}

/// The line of `key`, and its bit in each word. Keys are mixed, as those of one segment share their leading bits.
fn probe(key: Key, lines: usize) -> (usize, [u64; 8]) {
    let hash = mix(mix(key.prefix()) ^ key.to_u128() as u64);
    let bits = mix(hash);
    (((u128::from(hash) * lines as u128) >> 64) as usize, array::from_fn(|word| 1 << ((bits >> (6 * word)) & 63)))
}

/// The finaliser of SplitMix64. Stored filters depend on it.
fn mix(mut word: u64) -> u64 {
    word = (word ^ (word >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    word = (word ^ (word >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    word ^ (word >> 31)
}

#[derive(Debug)]
#[repr(align(64))]
struct Line([u64; 8]);

/// Rules out about 99% of the keys that a segment lacks, and none that it has.
#[derive(Debug)]
pub struct Filter {
    /// At least one.
    lines: Box<[Line]>,
}

impl Filter {
    /// Takes the bytes of [`Summary::filter_range`].
    pub fn decode(summary: &Summary, fences: &Fences, bytes: &[u8]) -> Result<Self, Error> {
        let (section, end) = bytes.split_last_chunk::<{ trailer::BYTES }>().ok_or(Error::Length)?;
        let body = fences.seed.at(summary.filter_at).verify(section)?;
        let (lines @ [_, ..], []) = body.as_chunks::<LINE_BYTES>() else { return Err(Error::Length) };
        if end[..] != trailer::encode(summary) {
            return Err(Error::Malformed);
        }
        let decode =
            |line: &[u8; LINE_BYTES]| Line(array::from_fn(|word| u64::from_le_bytes(line.as_chunks().0[word])));
        Ok(Self { lines: lines.iter().map(decode).collect() })
    }

    /// The memory that the filter of this segment takes.
    pub fn memory_bytes(summary: &Summary) -> u64 {
        summary.bytes.saturating_sub(summary.filter_at).saturating_sub((checksum::BYTES + trailer::BYTES) as u64)
    }

    /// False only if the segment lacks `key`.
    pub fn may_contain(&self, key: Key) -> bool {
        let (line, masks) = probe(key, self.lines.len());
        self.lines[line].0.iter().zip(masks).fold(0, |missing, (word, mask)| missing | (mask & !word)) == 0
    }
}
