//! The memory of keys that wait for their commit.

use std::future::pending;

use super::{Budget, FREE_BYTES, pool::Lease};

/// In a batch, with its context's number.
const BYTES_PER_ENTRY: usize = 16;
pub(super) const MOST_ENTRIES_PER_COMMIT: usize = 1_000_000;

/// What one batch holds, given back when dropped.
#[derive(Default)]
pub(in crate::chain) struct Share {
    main: Lease,
    /// What its newest keys came with. It is kept until the main pool covers them.
    arrived: Vec<Lease>,
}

impl Share {
    /// Takes over the memory of keys that have joined the batch.
    pub(in crate::chain) fn keep(&mut self, leases: Vec<Lease>) {
        self.arrived.extend(leases.into_iter().filter(|lease| lease.bytes() > 0));
    }
}

impl Lease {
    pub(in crate::chain) fn shrink_to_entries(&mut self, entries: usize) {
        self.shrink_to(entries * BYTES_PER_ENTRY);
    }
}

impl Budget {
    /// Whether a batch may go on holding `entries`. If not, it must commit them.
    pub(in crate::chain) fn allows(&self, share: &mut Share, entries: usize) -> bool {
        for lease in share.arrived.extract_if(.., |lease| self.main.has_lent(lease)) {
            share.main.merge(lease);
        }
        let needed = (entries * BYTES_PER_ENTRY).saturating_sub(FREE_BYTES);
        if needed > share.main.bytes() {
            let Some(extra) = self.main.try_take(needed - share.main.bytes()) else { return false };
            share.main.merge(extra);
        }
        share.main.shrink_to(needed);
        share.arrived.clear();
        entries < MOST_ENTRIES_PER_COMMIT && (needed == 0 || !self.main.has_waiters())
    }

    /// Returns when others need what a batch holds, so that it must commit rather than wait for more.
    pub(in crate::chain) async fn wanted_back(&self, share: &Share) {
        match (share.main.bytes(), share.arrived.len()) {
            (0, 0) => pending().await,
            _ => self.main.shortage().await,
        }
    }
}
