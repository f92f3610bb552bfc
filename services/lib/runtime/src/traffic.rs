//! Tells whether requests are coming thick and fast.

use std::{
    sync::{
        Mutex, PoisonError,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use tokio::time::Instant;

const BUSY_PER_SECOND: f64 = 1_000.0;
const SHORTEST_WINDOW: Duration = Duration::from_millis(100);

/// Counting costs one atomic addition. The rate is worked out by whoever asks.
#[derive(Default)]
pub struct Traffic {
    count: AtomicU64,
    window: Mutex<Window>,
}

struct Window {
    began: Instant,
    was_busy: bool,
}

impl Default for Window {
    fn default() -> Self {
        Self { began: Instant::now(), was_busy: false }
    }
}

impl Traffic {
    /// Notes that so many requests have come.
    pub fn count(&self, requests: usize) {
        self.count.fetch_add(requests as u64, Ordering::Relaxed);
    }

    /// Whether there were a thousand a second, since it was last asked or over the last 100 ms.
    pub fn is_busy(&self) -> bool {
        let mut window = self.window.lock().unwrap_or_else(PoisonError::into_inner);
        let elapsed = window.began.elapsed();
        if elapsed >= SHORTEST_WINDOW {
            let was_busy = self.count.swap(0, Ordering::Relaxed) as f64 >= BUSY_PER_SECOND * elapsed.as_secs_f64();
            *window = Window { began: Instant::now(), was_busy };
        }
        window.was_busy
    }
}

#[tokio::test(start_paused = true)]
async fn it_is_busy_from_a_thousand_a_second_and_calms_down_again() {
    let traffic = Traffic::default();
    for (requests, milliseconds, is_busy) in
        [(500, 10, false), (0, 90, true), (0, 50, true), (99, 50, false), (1_999, 2_000, false), (2_000, 2_000, true)]
    {
        traffic.count(requests);
        tokio::time::advance(Duration::from_millis(milliseconds)).await;
        assert_eq!(traffic.is_busy(), is_busy, "{requests} in {milliseconds} ms");
    }
}
