//! The publishers of a router in service: many advertisements, most of them small, and more all the time.

use std::{
    pin::pin,
    time::{Duration, Instant},
};

use futures::future::join_all;
use waypost_testkit::{Chain, MockPublisher, chain::Multihash, multihash, multihashes};

use crate::{router::Router, size::Size};

const PUBLISHERS: usize = 40;
const ANNOUNCE_EVERY: Duration = Duration::from_millis(50);
/// A prime, by which sampled keys step through the entries, so that neighbours are of different contexts.
const STRIDE: usize = 1_000_000_007;

/// Advertisements are numbered across all chains, and go round the publishers.
pub struct Fleet {
    name: String,
    chains: Vec<Chain>,
    publishers: Vec<MockPublisher>,
    /// For each advertisement, the entries in it and in all before it.
    ends: Vec<usize>,
}

/// How the advertisements beside a load fared.
pub struct Writes {
    pub per_second: f64,
    /// From the end of the load until each publisher's newest was findable.
    pub lag_ms: f64,
}

impl Fleet {
    /// The first five advertisements of each publisher have [`Self::popular`] among their entries.
    pub const POPULAR_CONTEXTS: usize = 5 * PUBLISHERS;

    pub async fn start(name: &str, size: Size) -> Self {
        let chains = Vec::from_iter((0..PUBLISHERS).map(|_| Chain::new()));
        let publishers = join_all(chains.iter().map(MockPublisher::start)).await;
        let mut fleet = Self { name: name.into(), chains, publishers, ends: Vec::new() };
        for _ in 0..PUBLISHERS * size.of(1_000) {
            fleet.publish();
        }
        fleet
    }

    pub fn entries(&self) -> usize {
        self.ends.last().copied().unwrap_or(0)
    }

    pub fn popular(&self) -> Multihash {
        multihash(format!("{} popular", self.name))
    }

    /// Up to `most` distinct keys, spread over all entries.
    pub fn keys(&self, most: usize) -> Vec<Multihash> {
        let key = |step| {
            let entry = step * STRIDE % self.entries();
            let number = self.ends.partition_point(|&end| end <= entry);
            self.key(number, self.ends[number] - entry - 1)
        };
        (0..most.min(self.entries())).map(key).collect()
    }

    /// Advertisements a second, from the first announce until the last of each chain is findable.
    pub async fn sync(&self, router: &Router) -> f64 {
        let started = Instant::now();
        join_all(self.publishers.iter().map(|publisher| router.announce(publisher))).await;
        self.newest_findable(router).await;
        self.ends.len() as f64 / started.elapsed().as_secs_f64()
    }

    /// Announces 20 new advertisements a second until `load` ends, and checks that each becomes findable.
    pub async fn advertise_during<T>(&mut self, router: &Router, load: impl Future<Output = T>) -> (T, Writes) {
        let (first, started) = (self.ends.len(), Instant::now());
        let (mut load, mut ticks) = (pin!(load), tokio::time::interval(ANNOUNCE_EVERY));
        let measured = loop {
            tokio::select! {
                measured = &mut load => break measured,
                _ = ticks.tick() => router.announce(self.publish()).await,
            }
        };
        let (per_second, ended) = ((self.ends.len() - first) as f64 / started.elapsed().as_secs_f64(), Instant::now());
        self.newest_findable(router).await;
        let lag_ms = ended.elapsed().as_secs_f64() * 1e3;
        for number in first..self.ends.len() {
            assert!(router.has(self.key(number, 0)).await, "the index lacks advertisement {number}");
        }
        (measured, Writes { per_second, lag_ms })
    }

    async fn newest_findable(&self, router: &Router) {
        // One at a time, so that the polling takes little from the router.
        for number in self.ends.len() - PUBLISHERS..self.ends.len() {
            router.findable(self.key(number, 0), Duration::from_millis(10)).await;
        }
    }

    fn publish(&mut self) -> &MockPublisher {
        let number = self.ends.len();
        let mut contents = multihashes(&self.label(number), length(number));
        self.ends.push(self.entries() + contents.len());
        contents.extend((number < Self::POPULAR_CONTEXTS).then(|| self.popular()));
        self.chains[number % PUBLISHERS].add(number.to_string(), &contents);
        &self.publishers[number % PUBLISHERS]
    }

    fn key(&self, number: usize, entry: usize) -> Multihash {
        multihash(format!("{} {entry}", self.label(number)))
    }

    fn label(&self, number: usize) -> String {
        format!("{} {number}", self.name)
    }
}

/// Of any 20 in a chain, 14 have 1 to 10 multihashes, 5 have 100, and one has 1,000.
fn length(number: usize) -> usize {
    match (number % PUBLISHERS + number / PUBLISHERS) * 7 % 20 {
        0 => 1_000,
        1..=5 => 100,
        _ => 1 + number / PUBLISHERS % 10,
    }
}
