//! The processor time that a well-filled router takes while nobody uses it.

use std::time::{Duration, Instant};

use waypost_testkit::{Chain, MockPublisher, multihash};

use crate::{
    footprint::Footprint,
    rounds,
    router::Router,
    size::Size,
    start,
    table::Figure,
    workload::{Fleet, merged, put_from_new_peers},
};

const WATCHED_FOR: Duration = Duration::from_secs(20);

pub async fn run(size: Size, rounds: usize) {
    rounds::alone("Without a peer: idle", rounds, async || measure(size).await).await;
}

async fn measure(size: Size) -> Vec<Figure> {
    let (mut waypost, fleet) = (start().await, Fleet::start("idle", size).await);
    let (router, footprint) = (Router::of(&waypost), Footprint::of(&mut waypost));
    fleet.sync(&router).await;
    put_from_new_peers(&waypost, size.of(100_000)).await;
    let _still_serving = add_and_remove(&router, size.of(200_000)).await;
    merged(&waypost).await;
    size.settle().await;

    let (before, started) = (footprint.processor_seconds(), Instant::now());
    tokio::time::sleep(WATCHED_FOR).await;
    let share = (footprint.processor_seconds() - before) / started.elapsed().as_secs_f64();
    vec![Figure::new("Processor with Postgres, % of a core", 100.0 * share)]
}

/// In two syncs, or the router would see the removals first and add nothing.
async fn add_and_remove(router: &Router, contexts: usize) -> MockPublisher {
    let mut chain = Chain::new();
    let publisher = MockPublisher::start(&chain).await;
    let sync = async |chain: &mut Chain, marker: &str| {
        chain.add(marker, &[multihash(marker)]);
        router.announce(&publisher).await;
        router.findable(multihash(marker), Duration::from_millis(100)).await;
    };
    for context in (0..contexts).map(|number| number.to_string()) {
        chain.add(&context, &[multihash(&context)]);
    }
    sync(&mut chain, "added").await;
    for number in 0..contexts {
        chain.remove(number.to_string());
    }
    sync(&mut chain, "removed").await;
    publisher
}
