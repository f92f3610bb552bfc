//! Caps the fetches in flight to one origin, so that strangers cannot aim Waypost at a host.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, PoisonError, Weak},
};

use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use url::{Origin, Url};

/// Further fetches from the same scheme, host and port wait their turn.
pub const MAX_FETCHES_PER_ORIGIN: usize = 128;

/// An origin's semaphore lives only while a fetch holds it or waits for it.
#[derive(Debug, Default)]
pub(crate) struct Origins(Mutex<HashMap<Origin, Weak<Semaphore>>>);

impl Origins {
    pub(crate) async fn turn(&self, url: &Url) -> OwnedSemaphorePermit {
        self.semaphore(url.origin()).acquire_owned().await.expect("the semaphores are never closed")
    }

    fn semaphore(&self, origin: Origin) -> Arc<Semaphore> {
        let mut origins = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(semaphore) = origins.get(&origin).and_then(Weak::upgrade) {
            return semaphore;
        }
        // Sweeping whenever the table would grow keeps its size in proportion to the origins in use.
        if origins.len() == origins.capacity() {
            origins.retain(|_, semaphore| semaphore.strong_count() > 0);
        }
        let semaphore = Arc::new(Semaphore::new(MAX_FETCHES_PER_ORIGIN));
        origins.insert(origin, Arc::downgrade(&semaphore));
        semaphore
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use tokio::time::timeout;

    use super::*;

    fn url(port: u16) -> Url {
        format!("http://example.com:{port}/").parse().unwrap()
    }

    #[tokio::test]
    async fn a_full_origin_makes_only_its_own_fetches_wait() {
        let origins = Origins::default();
        let mut turns = Vec::new();
        for _ in 0..MAX_FETCHES_PER_ORIGIN {
            turns.push(origins.turn(&url(1)).await);
        }
        let has_room = async |port| {
            tokio::task::yield_now().await;
            timeout(Duration::from_millis(10), origins.turn(&url(port))).await.is_ok()
        };

        assert!(!has_room(1).await);
        assert!(has_room(2).await);
        turns.pop();
        assert!(has_room(1).await);
    }

    #[tokio::test]
    async fn idle_origins_are_forgotten() {
        let origins = Origins::default();
        for port in 1..5000 {
            drop(origins.turn(&url(port)).await);
        }
        assert!(origins.0.lock().unwrap().len() < 16);
    }
}
