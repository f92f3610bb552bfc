//! Making load, and checking that it arrived.

use std::time::{Duration, Instant};

use waypost_e2e::Waypost;
use waypost_testkit::chain::Multihash;

const PATIENCE: Duration = Duration::from_secs(1_800);

pub fn in_parallel<T: Send>(count: usize, make: impl Fn(usize) -> T + Sync) -> Vec<T> {
    std::thread::scope(|scope| {
        let make = &make;
        let threads: Vec<_> = (0..count).map(|number| scope.spawn(move || make(number))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

/// Waits until `/cid` has a result, with a `pause` between tries.
pub async fn findable(waypost: &Waypost, multihash: Multihash, pause: Duration) {
    let started = Instant::now();
    while waypost.results(multihash).await.is_empty() {
        assert!(started.elapsed() < PATIENCE, "the last multihash never became findable");
        if !pause.is_zero() {
            tokio::time::sleep(pause).await;
        }
    }
}

/// How many of about 5,000 keys, spread over the first `total`, are not found.
pub async fn sample_missing(waypost: &Waypost, total: usize, key: impl Fn(usize) -> Multihash) -> usize {
    waypost.count_missing(&Vec::from_iter((0..total).step_by(total / 5_000 + 1).map(key))).await
}
