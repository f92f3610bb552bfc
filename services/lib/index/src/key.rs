//! The 96-bit keys that stand for multihashes.

use sha2::{Digest, Sha256};
use sqlx::PgExecutor;

/// Keys are split into ranges by their first byte.
pub(crate) const RANGES: usize = 256;
/// A position is the first 56 bits of a key: its range, then this many more.
pub(crate) const POSITION_BITS_IN_RANGE: u32 = 48;
/// One past the last position.
pub(crate) const END_POSITION: i64 = (RANGES as i64) << POSITION_BITS_IN_RANGE;

/// The secret of one database that goes into all of its keys.
#[derive(Clone, Copy)]
pub struct Salt([u8; 16]);

impl Salt {
    /// Reads the database's salt.
    pub async fn load(database: impl PgExecutor<'_>) -> sqlx::Result<Self> {
        sqlx::query_scalar("select salt from index_salt").fetch_one(database).await.map(Self)
    }

    /// The key under which this database stores `multihash`.
    pub fn key(&self, multihash: &[u8]) -> Key {
        let digest = Sha256::new().chain_update(self.0).chain_update(multihash).finalize();
        Key(std::array::from_fn(|at| digest[at]))
    }
}

impl From<[u8; 16]> for Salt {
    fn from(stored: [u8; 16]) -> Self {
        Self(stored)
    }
}

/// The first 12 bytes of the SHA-256 of a salt and a multihash.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Key(pub(crate) [u8; 12]);

impl Key {
    pub(crate) fn range(&self) -> usize {
        self.0[0].into()
    }

    /// What a page stores: the first byte is its row's key range.
    pub(crate) fn tail(&self) -> &[u8] {
        &self.0[1..]
    }

    pub(crate) fn position(&self) -> i64 {
        self.0[..7].iter().fold(0, |position, &byte| position << 8 | i64::from(byte))
    }
}

pub(crate) fn range_of(position: i64) -> usize {
    (position >> POSITION_BITS_IN_RANGE) as usize % RANGES
}

#[cfg(test)]
mod tests {
    use super::*;

    // Stored data depends on this value. It is the start of `sha256sum` over 16 bytes of "s" and "multihash".
    #[test]
    fn a_key_is_the_start_of_the_salted_hash() {
        let key = Salt([b's'; 16]).key(b"multihash");

        assert_eq!(key.0, *b"\xf3\x11\xe0\x69\x9a\x19\x3b\xb8\x19\xfa\xcc\x57");
        assert_ne!(key, Salt([b't'; 16]).key(b"multihash"));
    }
}
