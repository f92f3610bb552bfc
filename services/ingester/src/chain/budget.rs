//! The memory and processor time that all turns and retries share.
//!
//! Memory is taken before a block is fetched, shrinks to the block's keys once it is parsed, goes with them into a
//! [`Share`], and comes back when that is committed. Three rules keep everyone moving:
//!
//! - Only a block that is needed now may wait, and whoever holds keys commits them as soon as one does.
//! - Reading ahead has a pool of its own, and never waits.
//! - A fetch that is slow while others wait moves to a pool where it holds up only other slow ones.

mod fetching;
mod pool;
mod room;
mod share;
#[cfg(test)]
mod tests;

use std::{num::NonZero, thread};

use tokio::sync::Semaphore;

use self::pool::Pool;
pub(super) use self::{
    fetching::{History, Need},
    pool::Lease,
    room::{MAX_BLOCK_BYTES, Room},
    share::Share,
};

/// For blocks that are needed now, and for keys that wait for their commit.
const MAIN_BYTES: usize = 32 << 20;
const READ_AHEAD_BYTES: usize = 16 << 20;
const SLOW_BYTES: usize = room::MOST_BYTES;
/// For the stretches of walks and the pages of queues.
const ADVERTISEMENT_BYTES: usize = 24 << 20;
/// A block, a batch of keys or a page up to this size takes nothing from a pool, so small work never waits.
const FREE_BYTES: usize = 32 << 10;
/// A page or a stretch gets at most this part of what is left, so they shrink evenly as turns get many.
const ADVERTISEMENT_PARTS: usize = 10;

pub(crate) struct Budget {
    main: Pool,
    read_ahead: Pool,
    slow: Pool,
    advertisements: Pool,
    cores: Semaphore,
}

impl Default for Budget {
    fn default() -> Self {
        Self {
            main: Pool::new(MAIN_BYTES),
            read_ahead: Pool::new(READ_AHEAD_BYTES),
            slow: Pool::new(SLOW_BYTES),
            advertisements: Pool::new(ADVERTISEMENT_BYTES),
            cores: Semaphore::new(thread::available_parallelism().map_or(1, NonZero::get)),
        }
    }
}

impl Budget {
    /// How many of `wanted` bytes of advertisements a turn may hold while it keeps the lease. It never waits.
    pub(super) fn for_advertisements(&self, wanted: usize) -> (usize, Lease) {
        let extra = wanted.saturating_sub(FREE_BYTES).min(self.advertisements.available() / ADVERTISEMENT_PARTS);
        let lease = self.advertisements.try_take(extra).unwrap_or_default();
        (FREE_BYTES + lease.bytes(), lease)
    }

    /// The bytes taken from each pool, by its name.
    pub(super) fn in_use(&self) -> [(&'static str, usize); 4] {
        let Self { main, read_ahead, slow, advertisements, .. } = self;
        [("main", main), ("read_ahead", read_ahead), ("slow", slow), ("advertisements", advertisements)]
            .map(|(name, pool)| (name, pool.in_use()))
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
