//! Checksums that tie a section to its segment and its place.

use twox_hash::XxHash3_64;

use crate::{Error, Summary};

pub(crate) const BYTES: usize = 8;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Seed(u64);

impl Seed {
    pub(crate) fn of_nonce(nonce: &[u8; 16]) -> Self {
        Self(XxHash3_64::oneshot(nonce))
    }

    /// The name is left out, as it depends on the checksums.
    pub(crate) fn of_summary(summary: &Summary) -> Self {
        let keys = [summary.first_key, summary.last_key].map(|key| key.to_bytes());
        let numbers = [summary.entries, summary.fences_at, summary.filter_at, summary.bytes].map(u64::to_le_bytes);
        Self(XxHash3_64::oneshot(&[keys.as_flattened(), numbers.as_flattened()].concat()))
    }

    pub(crate) fn at(self, offset: u64) -> Self {
        Self(self.0 ^ offset)
    }

    /// Ends the section that begins at `start` with its checksum.
    pub(crate) fn seal(self, out: &mut Vec<u8>, start: usize) {
        let checksum = XxHash3_64::oneshot_with_seed(self.0, &out[start..]);
        out.extend(checksum.to_le_bytes());
    }

    /// Returns the section without its checksum.
    pub(crate) fn verify(self, section: &[u8]) -> Result<&[u8], Error> {
        let (body, checksum) = section.split_last_chunk::<BYTES>().ok_or(Error::Length)?;
        let is_intact = XxHash3_64::oneshot_with_seed(self.0, body) == u64::from_le_bytes(*checksum);
        is_intact.then_some(body).ok_or(Error::Checksum)
    }
}
