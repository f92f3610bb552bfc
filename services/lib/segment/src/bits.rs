//! Columns of numbers packed at one width of up to 96 bits.

/// The bits that `greatest`, and so every smaller number, needs.
pub(crate) fn width(greatest: u128) -> u8 {
    (u128::BITS - greatest.leading_zeros()) as u8
}

pub(crate) fn packed_bytes(count: usize, width: u8) -> usize {
    (count * usize::from(width)).div_ceil(8)
}

pub(crate) fn pack(numbers: impl ExactSizeIterator<Item = u128>, width: u8, out: &mut Vec<u8>) {
    let mut at = out.len();
    let end = at + packed_bytes(numbers.len(), width);
    // Whole words are written, each over the unfinished end of the last.
    out.resize(end + size_of::<u128>(), 0);
    let (mut word, mut filled) = (0, 0);
    for number in numbers {
        word |= number << filled;
        filled += usize::from(width);
        out[at..at + size_of::<u128>()].copy_from_slice(&word.to_le_bytes());
        at += filled / 8;
        word >>= filled / 8 * 8;
        filled %= 8;
    }
    out.truncate(end);
}

#[derive(Clone, Copy)]
pub(crate) struct Column<'a> {
    bytes: &'a [u8],
    width: usize,
    mask: u128,
}

impl<'a> Column<'a> {
    /// `bytes` must go on for 16 bytes past the column, so that any number is one load of a word.
    pub(crate) fn new(bytes: &'a [u8], width: u8) -> Self {
        Self { bytes, width: width.into(), mask: (1 << width) - 1 }
    }

    pub(crate) fn get(&self, index: usize) -> u128 {
        let bit = index * self.width;
        let word = self.bytes.get(bit / 8..).and_then(<[u8]>::first_chunk).map_or(0, |word| u128::from_le_bytes(*word));
        (word >> (bit % 8)) & self.mask
    }
}
