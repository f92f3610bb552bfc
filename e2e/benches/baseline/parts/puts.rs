//! Nodes that provide a million keys by signed PUT, and then renew them all.

use std::time::Instant;

use futures::future::join_all;
use waypost_e2e::Waypost;
use waypost_testkit::{Key, SignedPut, multihash, multihashes};

use crate::{
    footprint::Footprint,
    rounds,
    router::Router,
    size::Size,
    start,
    table::{Figure, Target},
    workload::send_all,
};

const NODES: usize = 4;
const IN_FLIGHT_PER_NODE: usize = 4;
const KEYS_PER_REQUEST: usize = 100;

pub async fn run(size: Size, rounds: usize) {
    rounds::alone("Without a peer: signed PUTs", rounds, async || measure(size).await).await;
}

async fn measure(size: Size) -> Vec<Figure> {
    let (mut waypost, keys) = (start().await, size.of(1_000_000));
    let (footprint, nodes) = (Footprint::of(&mut waypost), [(); NODES].map(|()| Key::ed25519()));
    let pass = async || {
        let rate = provide(&waypost, &nodes, keys).await;
        size.settle().await;
        (rate, footprint.stored_bytes() / keys as f64)
    };
    let ((first_rate, first_bytes), (renewal_rate, renewed_bytes)) = (pass().await, pass().await);
    let key = |number: usize| multihash(format!("{} {}", nodes[number % NODES].peer_id(), number / NODES));
    Router::of(&waypost).assert_no_gap(keys, key).await;
    vec![
        Figure::new("First pass, keys/s", first_rate).must_reach(Target::AtLeast(100_000.0)),
        Figure::new("Renewal, keys/s", renewal_rate).must_reach(Target::AtLeast(100_000.0)),
        Figure::new("Stored per key, B", first_bytes),
        Figure::new("Stored per renewed key, B", renewed_bytes).must_reach(Target::AtMost(60.0)),
        Figure::new("Cache per renewed key, B", footprint.cache_bytes() / keys as f64),
    ]
}

/// Keys a second. Every request is signed before the clock starts.
async fn provide(waypost: &Waypost, nodes: &[Key; NODES], keys: usize) -> f64 {
    let requests = nodes.each_ref().map(|node| {
        let contents = multihashes(&node.peer_id(), keys / NODES);
        Vec::from_iter(contents.chunks(KEYS_PER_REQUEST).map(|some| SignedPut::new(node, some).body()))
    });
    let started = Instant::now();
    join_all(requests.map(|bodies| send_all(bodies, IN_FLIGHT_PER_NODE, async |body| waypost.put_body(body).await)))
        .await;
    keys as f64 / started.elapsed().as_secs_f64()
}
