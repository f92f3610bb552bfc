//! The largest inputs: their time and peak memory, with a `kill -9` halfway.

use std::time::{Duration, Instant};

use waypost_testkit::{
    Chain, MockPublisher,
    chain::{Cid, Codec, Multihash},
    multihash, multihashes,
};

use crate::{footprint::Footprint, router::Router, size::Size, start, table::report};

pub async fn run(size: Size) {
    let key = |number: usize| multihash(format!("limit {number}"));

    let (mut chain, entries) = (Chain::new(), size.of(40_000_000));
    (chain.entries_codec, chain.entries_per_chunk) = (Codec::DagCbor, 100_000);
    let published = chain.add("vast", &multihashes("limit", entries));
    let halfway = published.blocks[published.blocks.len() / 2];
    sync(&format!("{entries} in one"), chain, halfway, entries, key).await;

    let (mut chain, advertisements) = (Chain::new(), size.of(2_000_000));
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

    let peak_before = Footprint::of(&mut waypost).peak_resident_mib();
    waypost.kill();
    waypost.restart().await;
    Router::of(&waypost).findable(key(total - 1), Duration::from_millis(100)).await;

    let took = started.elapsed().as_secs();
    let peak = peak_before.max(Footprint::of(&mut waypost).peak_resident_mib());
    Router::of(&waypost).assert_no_gap(total, key).await;
    report(figure, format!("{took} s, at most {peak:.0} MiB resident"));
}
