//! A few chains of large advertisements.

use std::time::{Duration, Instant};

use futures::future::join_all;
use waypost_testkit::{Chain, MockPublisher, chain::Multihash, multihash, multihashes};

use crate::{router::Router, size::Size};

pub const ENTRIES_PER_ADVERTISEMENT: usize = 50_000;
const PUBLISHERS: usize = 4;

/// Four chains of large advertisements. No two names give the same keys.
pub struct Bulk {
    name: String,
    advertisements: usize,
}

impl Bulk {
    pub fn new(name: impl ToString, size: Size) -> Self {
        Self { name: name.to_string(), advertisements: size.of(100) }
    }

    pub fn total(&self) -> usize {
        PUBLISHERS * self.advertisements * ENTRIES_PER_ADVERTISEMENT
    }

    /// Goes round all advertisements, so any count of keys is spread over the whole index.
    pub fn key(&self, number: usize) -> Multihash {
        let (entry, place) = (number / (PUBLISHERS * self.advertisements), number % (PUBLISHERS * self.advertisements));
        multihash(format!("{} {entry}", self.label(place % PUBLISHERS, place / PUBLISHERS)))
    }

    pub async fn publishers(&self) -> Vec<MockPublisher> {
        let chain = |publisher| {
            let mut chain = Chain::new();
            for label in (0..self.advertisements).map(|advertisement| self.label(publisher, advertisement)) {
                chain.add(&label, &multihashes(&label, ENTRIES_PER_ADVERTISEMENT));
            }
            chain
        };
        join_all(in_parallel(PUBLISHERS, chain).iter().map(MockPublisher::start)).await
    }

    /// Multihashes a second, from the first announce until the last advertisement of each chain is findable.
    pub async fn ingest(&self, router: &Router, publishers: &[MockPublisher]) -> f64 {
        let started = Instant::now();
        join_all(publishers.iter().enumerate().map(async |(place, publisher)| {
            router.announce(publisher).await;
            // Chunks may be read in either order.
            for entry in [0, ENTRIES_PER_ADVERTISEMENT - 1] {
                let key = multihash(format!("{} {entry}", self.label(place, self.advertisements - 1)));
                router.findable(key, Duration::from_millis(10)).await;
            }
        }))
        .await;
        self.total() as f64 / started.elapsed().as_secs_f64()
    }

    fn label(&self, publisher: usize, advertisement: usize) -> String {
        format!("{} {publisher} {advertisement}", self.name)
    }
}

fn in_parallel<T: Send>(count: usize, make: impl Fn(usize) -> T + Sync) -> Vec<T> {
    std::thread::scope(|scope| {
        let make = &make;
        let threads: Vec<_> = (0..count).map(|number| scope.spawn(move || make(number))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}
