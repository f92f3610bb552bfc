//! The largest inputs: their time and peak memory, with a `kill -9` halfway.

use std::time::{Duration, Instant};

use waypost_e2e::Service;
use waypost_testkit::{
    Chain, MockPublisher,
    chain::{Cid, Codec, Multihash},
    multihash, multihashes,
};

use crate::{footprint, report, router::Router, start};

pub async fn run(divisor: usize) {
    let key = |number: usize| multihash(format!("limit {number}"));

    let (mut chain, entries) = (Chain::new(), 40_000_000 / divisor);
    (chain.entries_codec, chain.entries_per_chunk) = (Codec::DagCbor, 100_000);
    let published = chain.add("vast", &multihashes("limit", entries));
    let halfway = published.blocks[published.blocks.len() / 2];
    sync(&format!("{entries} in one"), chain, halfway, entries, key).await;

    let (mut chain, advertisements) = (Chain::new(), 2_000_000 / divisor);
    let cids: Vec<_> = (0..advertisements).map(|number| chain.add(key(number), &[key(number)]).cid).collect();
    sync(&format!("A chain of {advertisements}"), chain, cids[advertisements / 2], advertisements, key).await;
}

async fn sync(figure: &str, chain: Chain, halfway: Cid, total: usize, key: impl Fn(usize) -> Multihash) {
    let mut waypost = start().await;
    let publisher = MockPublisher::start(&chain).await;
    let started = Instant::now();
    waypost.announce(&publisher).await;
    while publisher.fetches(halfway) == 0 {
        assert!(started.elapsed() < Duration::from_secs(1_800), "the sync never came halfway");
        tokio::time::sleep(Duration::from_millis(500)).await;
    }

    let peak_before = footprint::peak_resident_mib(waypost.process(Service::Ingester).pid());
    waypost.kill();
    waypost.restart().await;
    Router::of(&waypost).findable(key(total - 1), Duration::from_millis(100)).await;

    let took = started.elapsed().as_secs();
    let peak = peak_before.max(footprint::peak_resident_mib(waypost.process(Service::Ingester).pid()));
    Router::of(&waypost).assert_no_gap(total, key).await;
    report(figure, format!("{took} s, at most {peak} MiB resident"));
}
