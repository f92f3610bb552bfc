//! The memory of one try at fetching a block, which grows as bytes arrive.

use std::{
    future::pending,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
};

use tokio::sync::Notify;

use super::{
    FREE_BYTES,
    pool::{Lease, Pool},
};

/// After inflating.
pub(in crate::chain) const MAX_BLOCK_BYTES: usize = 8 << 20;
/// For all the addresses that are asked for one block at once.
pub(super) const MOST_BYTES: usize = 2 * MAX_BLOCK_BYTES;

#[derive(Clone)]
pub(in crate::chain) struct Room(Arc<Shared>);

struct Shared {
    state: Mutex<State>,
    outgrown: Notify,
    reply_dropped: Notify,
}

struct State {
    pool: Pool,
    lease: Lease,
    used: usize,
    /// What it could not grow to.
    refused: usize,
}

/// The part of a room that one address's reply takes.
pub(in crate::chain) struct Reply<'a> {
    room: &'a Room,
    bytes: AtomicUsize,
}

enum Growth {
    Granted,
    /// The other replies have to end first.
    Crowded,
    Refused,
}

impl Room {
    pub(super) fn new(pool: &Pool, lease: Lease) -> Self {
        let state = Mutex::new(State { pool: pool.clone(), lease, used: 0, refused: 0 });
        Self(Arc::new(Shared { state, outgrown: Notify::new(), reply_dropped: Notify::new() }))
    }

    pub(in crate::chain) fn reply(&self) -> Reply<'_> {
        Reply { room: self, bytes: AtomicUsize::new(0) }
    }

    /// Returns the size that it needs, once its pool has refused that.
    pub(super) async fn outgrown(&self) -> usize {
        self.0.outgrown.notified().await;
        self.state().refused
    }

    pub(super) fn is_free(&self) -> bool {
        self.state().lease.bytes() == 0
    }

    /// Returns whether `pool` had the bytes.
    pub(super) fn move_to(&self, pool: &Pool) -> bool {
        let mut state = self.state();
        let Some(lease) = pool.try_take(state.lease.bytes()) else { return false };
        (state.pool, state.lease) = (pool.clone(), lease);
        true
    }

    pub(super) fn into_lease(self) -> Lease {
        std::mem::take(&mut self.state().lease)
    }

    fn grow(&self, more: usize) -> Growth {
        let mut state = self.state();
        let needed = state.used + more;
        if needed > MOST_BYTES {
            return Growth::Crowded;
        }
        if needed > state.lease.bytes().max(FREE_BYTES) {
            let Some(extra) = state.pool.try_take(needed - state.lease.bytes()) else {
                state.refused = needed;
                self.0.outgrown.notify_one();
                return Growth::Refused;
            };
            state.lease.merge(extra);
        }
        state.used = needed;
        Growth::Granted
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Reply<'_> {
    /// If the pool is short this never returns, and the whole try is dropped. Waiting with half a block in hand could
    /// deadlock, and would run down the publisher's timeouts.
    pub(in crate::chain) async fn grow_to(&self, bytes: usize) {
        let more = bytes.saturating_sub(self.bytes.load(Relaxed));
        loop {
            let reply_dropped = self.room.0.reply_dropped.notified();
            match self.room.grow(more) {
                Growth::Granted => break,
                Growth::Crowded => reply_dropped.await,
                Growth::Refused => pending().await,
            }
        }
        self.bytes.fetch_add(more, Relaxed);
    }
}

impl Drop for Reply<'_> {
    fn drop(&mut self) {
        self.room.state().used -= *self.bytes.get_mut();
        self.room.0.reply_dropped.notify_waiters();
    }
}
