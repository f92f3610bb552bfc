//! Bounds the connections of one listener without ever turning a new client away.
//!
//! A plain cap would let idle and slow clients keep everyone else out. Here a full listener closes the connections that
//! have gone longest without a request, which are those same clients.

use std::{
    collections::HashMap,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicU64, Ordering},
    },
};

use tokio::sync::Notify;

/// Finding the oldest reads every seat, so this fraction of them is cleared at once.
const CLEARED_FRACTION: usize = 32;

pub(super) struct Seats {
    most: usize,
    taken: Mutex<HashMap<u64, Arc<Sitter>>>,
    /// The clock that seats are aged by: how many connections there have been.
    arrivals: AtomicU64,
    freed: Notify,
}

struct Sitter {
    last_request: AtomicU64,
    dismissed: Notify,
}

/// A connection's place, given back when dropped.
pub(super) struct Seat {
    seats: Arc<Seats>,
    number: u64,
    sitter: Arc<Sitter>,
}

impl Seats {
    pub(super) fn new(most: usize) -> Arc<Self> {
        Arc::new(Self { most: most.max(1), taken: Mutex::default(), arrivals: AtomicU64::new(0), freed: Notify::new() })
    }

    /// Waits only for a dismissed connection to close. It is for the listener's one accepting task.
    pub(super) async fn take(self: &Arc<Self>) -> Seat {
        while self.dismiss_if_full() {
            self.freed.notified().await;
        }
        let number = self.arrivals.fetch_add(1, Ordering::Relaxed) + 1;
        let sitter = Arc::new(Sitter { last_request: AtomicU64::new(number), dismissed: Notify::new() });
        self.taken().insert(number, Arc::clone(&sitter));
        Seat { seats: Arc::clone(self), number, sitter }
    }

    fn dismiss_if_full(&self) -> bool {
        let taken = self.taken();
        if taken.len() < self.most {
            return false;
        }
        let mut by_age =
            Vec::from_iter(taken.values().map(|sitter| (sitter.last_request.load(Ordering::Relaxed), sitter)));
        let (older, last, _) = by_age.select_nth_unstable_by_key(self.most / CLEARED_FRACTION, |(age, _)| *age);
        older.iter().chain([&*last]).for_each(|(_, sitter)| sitter.dismissed.notify_one());
        true
    }

    fn taken(&self) -> MutexGuard<'_, HashMap<u64, Arc<Sitter>>> {
        self.taken.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Seat {
    pub(super) fn note_request(&self) {
        self.sitter.last_request.store(self.seats.arrivals.load(Ordering::Relaxed), Ordering::Relaxed);
    }

    /// Ends when the connection must close.
    pub(super) async fn dismissed(&self) {
        self.sitter.dismissed.notified().await;
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.seats.taken().remove(&self.number);
        self.seats.freed.notify_one();
    }
}

#[tokio::test]
async fn a_newcomer_gets_the_seat_that_has_gone_longest_without_a_request() {
    use futures::FutureExt;

    let seats = Seats::new(3);
    let (busy, idle, newest) = (seats.take().await, seats.take().await, seats.take().await);
    busy.note_request();

    let mut newcomer = std::pin::pin!(seats.take());

    assert!(newcomer.as_mut().now_or_never().is_none());
    assert_eq!([&busy, &idle, &newest].map(|seat| seat.dismissed().now_or_never().is_some()), [false, true, false]);
    drop(idle);
    assert!(newcomer.now_or_never().is_some());
}
