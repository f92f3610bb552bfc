//! Signed writes from many clients.

use std::time::Instant;

use futures::{StreamExt, stream};
use waypost_e2e::{Reply, Waypost};
use waypost_testkit::{Key, SignedPut, multihash};

pub const WRITERS: usize = 64;

/// Requests a second. Each is from a peer of its own, and is signed before the clock starts.
pub async fn put_from_new_peers(waypost: &Waypost, count: usize) -> f64 {
    let record = |key: Key| SignedPut::new(&key, &[multihash(key.peer_id())]).body();
    let records = Vec::from_iter((0..count).map(|_| record(Key::ed25519())));
    send_all(records, WRITERS, async |record| waypost.put_body(record).await).await
}

/// Requests a second. Each must be answered with 200.
pub async fn send_all<T>(requests: Vec<T>, in_flight: usize, send: impl AsyncFn(T) -> Reply) -> f64 {
    let (count, started) = (requests.len(), Instant::now());
    let replies = stream::iter(requests).map(|request| send(request)).buffer_unordered(in_flight);
    replies.for_each(async |reply| drop(reply.expect(200))).await;
    count as f64 / started.elapsed().as_secs_f64()
}
