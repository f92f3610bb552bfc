//! Peak memory when many publishers announce large advertisements at once.

use std::time::{Duration, Instant};

use futures::future::join_all;
use waypost_testkit::{Chain, MockPublisher};

use crate::{
    footprint::Footprint,
    rounds,
    router::Router,
    size::Size,
    start,
    table::{Figure, Target},
    workload::Chunks,
};

const ADVERTISEMENTS: usize = 6;
const ENTRIES: usize = 16_384;

pub async fn run(size: Size, rounds: usize) {
    rounds::alone("Without a peer: a crowd", rounds, async || {
        [measure(size.of(200)).await, measure(size.of(1_000)).await].into_iter().flatten().collect()
    })
    .await;
}

async fn measure(count: usize) -> [Figure; 2] {
    let (chunks, mut publishers) = (Chunks::new(ENTRIES), Vec::new());
    for first in (0..count).map(|publisher| publisher * ADVERTISEMENTS) {
        let mut chain = Chain::new();
        for number in first..first + ADVERTISEMENTS {
            let chunk = chunks.put(&chain.store, number);
            chain.advertise(number.to_string()).entries_link(chunk).publish();
        }
        publishers.push(MockPublisher::start(&chain).await);
    }

    let mut waypost = start().await;
    let (router, footprint, started) = (Router::of(&waypost), Footprint::of(&mut waypost), Instant::now());
    for some in publishers.chunks(50) {
        join_all(some.iter().map(|publisher| router.announce(publisher))).await;
    }
    for last in (1..=count).map(|publishers| publishers * ADVERTISEMENTS - 1) {
        router.findable(Chunks::key(last, ENTRIES - 1), Duration::from_millis(100)).await;
    }
    let (took, total) = (started.elapsed(), count * ADVERTISEMENTS * ENTRIES);
    router.assert_no_gap(total, |number| Chunks::key(number / ENTRIES, number % ENTRIES)).await;
    [
        Figure::new(format!("{count} publishers, peak resident MiB"), footprint.peak_resident_mib())
            .must_reach(Target::AtMost(384.0)),
        Figure::new(format!("{count} publishers, multihashes/s"), total as f64 / took.as_secs_f64()),
    ]
}
