//! The load that several measurements share.

use std::time::{Duration, Instant};

use futures::future::join_all;
use serde_json::Value;
use waypost_e2e::{Service, Waypost};
use waypost_testkit::{Chain, MockPublisher, chain::Multihash, multihash, multihashes};

use crate::router::Router;

pub const ENTRIES_PER_ADVERTISEMENT: usize = 50_000;
const PUBLISHERS: usize = 4;

/// Four chains of large advertisements. No two names give the same keys.
pub struct Bulk {
    name: String,
    advertisements: usize,
}

impl Bulk {
    pub fn new(name: impl ToString, divisor: usize) -> Self {
        Self { name: name.to_string(), advertisements: 100 / divisor }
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

/// Advertisements a second over one chain of small ones, and then the median milliseconds from announce to findable.
pub async fn small_advertisements(router: &Router, count: usize) -> (f64, f64) {
    let mut chain = Chain::new();
    let (peer, store) = (chain.peer_id(), chain.store.clone());
    let mut publish = |number: usize| {
        let contents = multihashes(&format!("small {peer} {number}"), 10);
        chain.add(number.to_string(), &contents);
        contents[9]
    };
    let last = (0..count).map(&mut publish).last().unwrap();
    let publisher = MockPublisher::start_with(&store, Default::default()).await;
    let time_until = async |content, pause| {
        let started = Instant::now();
        router.announce(&publisher).await;
        router.findable(content, pause).await;
        started.elapsed()
    };

    let took = time_until(last, Duration::from_millis(5)).await;
    let mut times = Vec::new();
    for number in count..count + 100 {
        tokio::time::sleep(Duration::from_millis(20)).await;
        times.push(time_until(publish(number), Duration::ZERO).await);
    }
    times.sort_unstable();
    (count as f64 / took.as_secs_f64(), times[50].as_secs_f64() * 1e3)
}

/// Seconds until nothing is left to merge.
pub async fn merged(waypost: &Waypost) -> f64 {
    let started = Instant::now();
    at_rest(waypost, "MergeDebt", Duration::ZERO).await;
    started.elapsed().as_secs_f64()
}

/// Waits until the finder has stopped building outlines, and returns their size in MiB.
pub async fn outlined(waypost: &Waypost) -> f64 {
    let mut before = None;
    loop {
        let bytes = waypost.metric(Service::Finder, "waypost_finder_outlines_bytes").await;
        if let Some(bytes) = bytes.filter(|_| bytes == before) {
            return bytes / f64::from(1 << 20);
        }
        before = bytes;
        tokio::time::sleep(Duration::from_secs(4)).await;
    }
}

/// The admin status, once its `field` has stayed at zero for `quiet`.
pub async fn at_rest(waypost: &Waypost, field: &str, quiet: Duration) -> Value {
    let (started, mut last_busy) = (Instant::now(), Instant::now());
    loop {
        assert!(started.elapsed() < Duration::from_secs(1_800), "{field} never came to rest");
        let status = waypost.admin_status().await;
        if status[field].as_u64().unwrap() > 0 {
            last_busy = Instant::now();
        } else if last_busy.elapsed() >= quiet {
            return status;
        }
        tokio::time::sleep(Duration::from_millis(500)).await;
    }
}

fn in_parallel<T: Send>(count: usize, make: impl Fn(usize) -> T + Sync) -> Vec<T> {
    std::thread::scope(|scope| {
        let make = &make;
        let threads: Vec<_> = (0..count).map(|number| scope.spawn(move || make(number))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}
