//! The end of a segment, by which a file can be recognised and taken apart without the catalogue.

use crate::{Summary, VERSION};

pub(crate) const BYTES: usize = 21;

pub(crate) fn encode(summary: &Summary) -> Vec<u8> {
    [&summary.fences_at.to_le_bytes()[..], &summary.filter_at.to_le_bytes(), &[VERSION], b"WPSG"].concat()
}
