//! What the catalogue knows of a segment.

use std::{fmt, ops::Range};

use sha2::{Digest, Sha256};

use crate::Key;

/// The SHA-256 of a segment's bytes. It is displayed in hexadecimal.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Name(pub [u8; 32]);

impl Name {
    /// The name of the segment that has these bytes.
    pub fn of(bytes: &[u8]) -> Self {
        Self(Sha256::digest(bytes).into())
    }
}

impl fmt::Display for Name {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(formatter, "{byte:02x}"))
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

/// Enough to choose a segment, and to fetch its sections by range.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Summary {
    /// The hash of the whole.
    pub name: Name,
    /// How many entries it holds: at least one.
    pub entries: u64,
    /// The least key.
    pub first_key: Key,
    /// The greatest key.
    pub last_key: Key,
    /// The offset at which the blocks end and the fences begin.
    pub fences_at: u64,
    /// The offset of the filter.
    pub filter_at: u64,
    /// The length of the whole.
    pub bytes: u64,
}

impl Summary {
    /// The bytes that [`crate::Fences::decode`] takes.
    pub fn fences_range(&self) -> Range<u64> {
        self.fences_at..self.filter_at
    }

    /// The bytes that [`crate::Filter::decode`] takes: the filter and the trailer.
    pub fn filter_range(&self) -> Range<u64> {
        self.filter_at..self.bytes
    }
}
