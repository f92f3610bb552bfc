//! What the publisher is told about one advertisement.

use crate::{
    storable,
    store::{outcomes::Outcome, queue::Progress},
};

const NOTHING_TO_SERVE: &str = "each of its addresses is malformed, a wildcard or not public, so none is served";

pub(super) struct Report {
    pub(super) position: i64,
    /// Why its entries are not all indexed.
    pub(super) skipped: Option<String>,
    /// Its multihashes, if this is a resync and it was indexed the first time.
    pub(super) indexed_before: Option<i64>,
    pub(super) is_unserved: bool,
}

impl Report {
    pub(super) fn outcome(self, progress: &Progress) -> Outcome {
        let (indexed, multihashes, skipped) = match (self.skipped, self.indexed_before) {
            // What a resync cannot read again is in the index all the same.
            (Some(reason), Some(before)) => {
                (true, before, Some(format!("a resync did not read it again, as {reason}")))
            }
            (skipped, _) => (skipped.is_none(), progress.multihashes, skipped),
        };
        let ignored_entries = progress.ignored_entries;
        let ignored = (ignored_entries > 0)
            .then(|| format!("{ignored_entries} of its entries were ignored: they are not multihashes, or too short"));
        let notes = [skipped.as_deref(), self.is_unserved.then_some(NOTHING_TO_SERVE), ignored.as_deref()];
        let reason = storable::text(&Vec::from_iter(notes.into_iter().flatten()).join("; "));
        Outcome { position: self.position, indexed, reason, multihashes, ignored_entries }
    }
}
