//! One chain of small advertisements.

use std::time::{Duration, Instant};

use waypost_testkit::{Chain, MockPublisher, multihashes};

use crate::router::Router;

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
