//! What storetheindex has no counterpart for: PUTs, `/routing/v1`, reads during ingest, and separate processes.

use std::time::Instant;

use futures::{StreamExt, stream};
use waypost_e2e::{NameRoute, Waypost, Wiring};
use waypost_testkit::{Key, NameRecord, SignedPut, multihash};

use crate::{
    lookups::{KEYS, Load},
    report,
    router::Router,
    start,
    workload::{Bulk, merged},
};

const WRITERS: usize = 64;

pub async fn run(divisor: usize) {
    let (bulk, waypost) = (Bulk::new("first", divisor), start().await);
    let (publishers, router) = (bulk.publishers().await, Router::of(&waypost));
    let keys = Vec::from_iter((0..KEYS).map(|number| bulk.key(number)));
    puts(&waypost, 30_000 / divisor).await;
    report("Bulk ingest", format!("{:.0}/s", bulk.ingest(&router, &publishers).await));

    let second = Bulk::new("second", divisor);
    let more_publishers = second.publishers().await;
    merged(&waypost).await;
    report("Hits", Load::hits(&keys).on(&router).await);
    report("Hits on /routing/v1", Load { route: "/routing/v1/providers", ..Load::hits(&keys) }.on(&router).await);
    let (hits, ingest) = tokio::join!(Load::hits(&keys).prepare(&router), second.ingest(&router, &more_publishers));
    report("Hits during bulk ingest", format!("{hits}, and {ingest:.0}/s ingested"));
    drop((waypost, more_publishers));

    // This one lends its durable Postgres, and is paused so that it takes none of the work.
    let mut lender = start().await;
    let url = format!("postgres://waypost@localhost/postgres?host={}", lender.data_dir().join("postgres").display());
    lender.process(waypost_e2e::Service::Edge).signal(waypost_e2e::Signal::STOP);
    let separate = Waypost::builder(Wiring::Separate).database_url(&url).env("RUST_LOG", "warn").start().await;
    let router = Router::of(&separate);
    report("Separate processes: bulk ingest", format!("{:.0}/s", bulk.ingest(&router, &publishers).await));
    merged(&separate).await;
    report("Separate processes: hits", Load::hits(&keys).on(&router).await);
    report("Separate processes: lone hits", Load { connections: 1, ..Load::hits(&keys) }.on(&router).await);
}

/// Each is from a peer of its own, and is signed before the clock starts.
async fn puts(waypost: &Waypost, count: usize) {
    let keys = Vec::from_iter((0..count).map(|_| Key::ed25519()));
    let records = Vec::from_iter(keys.iter().map(|key| SignedPut::new(key, &[multihash(key.peer_id())]).body()));
    report("Signed PUTs", rate(records, async |record| waypost.put_body(record).await.status).await);
    let names = Vec::from_iter(keys.iter().map(|key| (key.peer_cid(), NameRecord::new(key, 1).v2())));
    let put = async |(name, record): (String, _)| waypost.put_name(NameRoute::Protobuf, &name, record).await.status;
    report("Name PUTs", rate(names, put).await);
}

async fn rate<T>(requests: Vec<T>, send: impl AsyncFn(T) -> u16) -> String {
    let (count, started) = (requests.len(), Instant::now());
    let statuses = stream::iter(requests).map(|request| send(request)).buffer_unordered(WRITERS);
    statuses.for_each(async |status| assert_eq!(status, 200)).await;
    format!("{:.0}/s", count as f64 / started.elapsed().as_secs_f64())
}
