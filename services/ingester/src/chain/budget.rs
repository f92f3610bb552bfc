//! The memory and processor time that all turns share.

use std::{num::NonZero, sync::Arc, thread};

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// Entries that every turn may hold, so that none ever waits for another's memory.
const OWN_ENTRIES: usize = 16_384;
/// Entries that all turns together may hold beyond their own, at 16 bytes each.
const SHARED_ENTRIES: usize = 3_000_000;
const MOST_ENTRIES_PER_TURN: usize = 1_000_000;

pub(crate) struct Budget {
    entries: Arc<Semaphore>,
    cores: Semaphore,
}

impl Default for Budget {
    fn default() -> Self {
        let cores = thread::available_parallelism().map_or(1, NonZero::get);
        Self { entries: Arc::new(Semaphore::new(SHARED_ENTRIES)), cores: Semaphore::new(cores) }
    }
}

/// A turn's part of the shared entries, given back when dropped.
#[derive(Default)]
pub(super) struct Share(Vec<OwnedSemaphorePermit>);

impl Budget {
    /// Whether a turn may go on holding `entries`. If not, it must commit them.
    pub(super) fn allows(&self, share: &mut Share, entries: usize) -> bool {
        let covered = OWN_ENTRIES + share.0.iter().map(OwnedSemaphorePermit::num_permits).sum::<usize>();
        if entries <= covered || entries >= MOST_ENTRIES_PER_TURN {
            return entries <= covered;
        }
        let wanted = (entries - covered).max(OWN_ENTRIES) as u32;
        Arc::clone(&self.entries).try_acquire_many_owned(wanted).map(|permit| share.0.push(permit)).is_ok()
    }

    /// Runs `work` on a thread of its own once a core is free, in the order asked.
    pub(super) async fn compute<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> T {
        let _core = self.cores.acquire().await;
        match tokio::task::spawn_blocking(work).await.map_err(|error| error.try_into_panic()) {
            Ok(done) => done,
            Err(Ok(panic)) => std::panic::resume_unwind(panic),
            // The runtime is shutting down, and is about to drop this task too.
            Err(Err(_)) => std::future::pending().await,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn when_the_shared_entries_are_taken_a_turn_still_has_its_own() {
        let budget = Budget::default();
        let mut greedy: Vec<Share> = (0..3).map(|_| Share::default()).collect();
        assert!(greedy.iter_mut().all(|share| budget.allows(share, 999_999)));
        assert!(!budget.allows(&mut greedy[0], 1_000_000));

        assert!(budget.allows(&mut Share::default(), OWN_ENTRIES));
        assert!(!budget.allows(&mut Share::default(), 500_000));
        greedy.pop();
        assert!(budget.allows(&mut Share::default(), 500_000));
    }
}
