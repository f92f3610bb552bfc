//! How long a turn has been waiting for its publisher, so that the scheduler can tell which ones merely hold a place.

use std::{
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use tokio::time::Instant;

#[derive(Clone, Default)]
pub(super) struct Silence(Arc<Mutex<Waits>>);

#[derive(Default)]
struct Waits {
    open: usize,
    since: Option<Instant>,
}

struct Wait<'a>(&'a Silence);

impl Silence {
    /// The time until `reply` comes counts as silence. Any success ends it.
    pub(super) async fn until<T, E>(&self, reply: impl Future<Output = Result<T, E>>) -> Result<T, E> {
        let _wait = Wait::begin(self);
        reply.await.inspect(|_| self.waits().since = Some(Instant::now()))
    }

    pub(super) fn length(&self) -> Duration {
        self.waits().since.map_or(Duration::ZERO, |since| since.elapsed())
    }

    fn waits(&self) -> MutexGuard<'_, Waits> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<'a> Wait<'a> {
    fn begin(silence: &'a Silence) -> Self {
        let mut waits = silence.waits();
        waits.open += 1;
        waits.since.get_or_insert_with(Instant::now);
        Self(silence)
    }
}

impl Drop for Wait<'_> {
    fn drop(&mut self) {
        let mut waits = self.0.waits();
        waits.open -= 1;
        waits.since = waits.since.filter(|_| waits.open > 0);
    }
}
