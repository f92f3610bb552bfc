//! What a segment holds.

use std::fmt;

/// 96 bits of a uniform hash, ordered as its big-endian bytes.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
// Twelve bytes, of which one comparison of words nearly always decides the order.
#[repr(C, packed(4))]
pub struct Key {
    high: u64,
    low: u32,
}

impl Key {
    /// The first key.
    pub const MIN: Self = Self { high: 0, low: 0 };
    /// The last key.
    pub const MAX: Self = Self { high: u64::MAX, low: u32::MAX };

    /// From big-endian bytes.
    #[inline]
    pub fn from_bytes(bytes: [u8; 12]) -> Self {
        let mut wide = [0; 16];
        wide[4..].copy_from_slice(&bytes);
        Self::from_u128(u128::from_be_bytes(wide))
    }

    /// As big-endian bytes.
    #[inline]
    pub fn to_bytes(self) -> [u8; 12] {
        let [_, _, _, _, bytes @ ..] = self.to_u128().to_be_bytes();
        bytes
    }

    /// From a number, saturating at [`Self::MAX`].
    #[inline]
    pub const fn from_u128(number: u128) -> Self {
        if number >> 96 == 0 { Self { high: (number >> 32) as u64, low: number as u32 } } else { Self::MAX }
    }

    /// As a number below 2^96.
    #[inline]
    pub const fn to_u128(self) -> u128 {
        (self.high as u128) << 32 | self.low as u128
    }

    /// The leading 64 bits.
    pub(crate) fn prefix(self) -> u64 {
        self.high
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:024x}", self.to_u128())
    }
}

/// One value of one key. Entries are ordered by key, then by value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Entry {
    /// What is looked up.
    pub key: Key,
    /// What is found. Values that lie close together take less room.
    pub value: u64,
}

const _: () = assert!(size_of::<Key>() == 12 && size_of::<Entry>() <= 24);
