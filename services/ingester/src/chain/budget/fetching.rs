//! Finds memory for a block before it is fetched, though its size is known only afterwards.

use std::{
    future::pending,
    sync::{Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use tokio::time::{Instant, sleep};

use super::{
    Budget, FREE_BYTES,
    pool::{Lease, Pool},
    room::Room,
};

/// A chunk of 16,384 multihashes in dag-json, which is what most publishers write.
pub(super) const USUAL_BLOCK_BYTES: usize = 1 << 20;
/// A fetch may keep others waiting for its memory this long.
pub(super) const SLOW_AFTER: Duration = Duration::from_secs(1);
/// Longer, as distant publishers gain most from reading ahead, and nobody waits for that pool.
const READ_AHEAD_SLOW_AFTER: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, PartialEq)]
pub(in crate::chain) enum Need {
    /// The chain waits for it.
    Now,
    /// It is fetched only if there is memory to spare.
    Later,
}

/// What one publisher's blocks have shown so far. At first it gets no memory, so one that stays silent holds none.
#[derive(Default)]
pub(in crate::chain) struct History(Mutex<Shown>);

#[derive(Clone, Copy, Default)]
struct Shown {
    expected_bytes: usize,
    has_timed_out: bool,
    was_evicted: bool,
    waited_until: Option<Instant>,
}

impl History {
    /// A publisher that `has_timed_out` before waits among the slow ones.
    pub(in crate::chain) fn new(has_timed_out: bool) -> Self {
        Self(Mutex::new(Shown { has_timed_out, ..Shown::default() }))
    }

    /// Small blocks lower what is expected only by degrees, as each advertisement ends with one.
    pub(in crate::chain) fn note_block(&self, bytes: usize) {
        let mut shown = self.shown();
        shown.expected_bytes = bytes.max(shown.expected_bytes / 4 * 3);
    }

    /// When it last had to wait for memory.
    pub(in crate::chain) fn waited_until(&self) -> Option<Instant> {
        self.shown().waited_until
    }

    fn shown(&self) -> MutexGuard<'_, Shown> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Budget {
    /// Runs `fetch` in a room of the expected size. All waiting is done before it starts: if it outgrows its room, or is
    /// evicted from it, it is dropped and started again later. `None` only for what is needed [`Need::Later`].
    pub(in crate::chain) async fn fetch<Fetch: Future>(
        &self,
        history: &History,
        need: Need,
        fetch: impl Fn(Room) -> Fetch,
    ) -> Option<(Fetch::Output, Lease)> {
        let mut least = 0;
        loop {
            let (pool, lease) = self.reserve(history, need, least).await?;
            let room = Room::new(pool, lease);
            let fetched = tokio::select! {
                biased;
                // Boxed, so that the many who wait for memory do not each carry the state of a request.
                fetched = Box::pin(fetch(room.clone())) => Some(fetched),
                needed = room.outgrown() => {
                    least = needed.max(USUAL_BLOCK_BYTES);
                    history.note_block(least);
                    None
                }
                () = self.eviction(pool, &room) => {
                    history.shown().was_evicted = true;
                    None
                }
            };
            match (fetched, need) {
                (Some(fetched), _) => return Some((fetched, room.into_lease())),
                (None, Need::Later) => return None,
                (None, Need::Now) => {}
            }
        }
    }

    async fn reserve(&self, history: &History, need: Need, least: usize) -> Option<(&Pool, Lease)> {
        let shown = *history.shown();
        let bytes = shown.expected_bytes.max(least);
        let pool = match need {
            Need::Later if shown.was_evicted => return None,
            Need::Later => return Some((&self.read_ahead, self.read_ahead.try_take(bytes.max(FREE_BYTES))?)),
            Need::Now if shown.was_evicted => &self.slow,
            Need::Now => &self.main,
        };
        if let Some(lease) = if bytes <= FREE_BYTES { Some(Lease::default()) } else { pool.try_take(bytes) } {
            return Some((pool, lease));
        }
        let pool = if shown.has_timed_out { &self.slow } else { pool };
        let lease = pool.take(bytes).await;
        history.shown().waited_until = Some(Instant::now());
        Some((pool, lease))
    }

    /// Returns when a slow fetch has to end for the sake of others.
    async fn eviction(&self, pool: &Pool, room: &Room) {
        while !pool.is(&self.slow) {
            sleep(if pool.is(&self.main) { SLOW_AFTER } else { READ_AHEAD_SLOW_AFTER }).await;
            pool.shortage().await;
            if room.is_free() {
                continue;
            }
            if pool.is(&self.main) && room.move_to(&self.slow) {
                break;
            }
            return;
        }
        pending().await
    }
}
