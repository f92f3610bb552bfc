//! What storetheindex has no counterpart for: PUTs, `/routing/v1`, reads during ingest, and separate processes.

use std::{
    pin::pin,
    time::{Duration, Instant},
};

use waypost_e2e::{NameRoute, Service, Waypost, Wiring};
use waypost_runtime::postgres::Database;
use waypost_testkit::{Key, MockPublisher, NameRecord, SignedPut, chain::Multihash, multihash};

use crate::{
    lookups::Load,
    router::Router,
    size::Size,
    start,
    table::report,
    workload::{Bulk, WRITERS, merged, outlined, put_from_new_peers, send_all},
};

pub async fn run(size: Size) {
    let (bulk, waypost) = (Bulk::new("first", size), start().await);
    let (publishers, router) = (bulk.publishers().await, Router::of(&waypost));
    let keys = Vec::from_iter((0..size.keys()).map(|number| bulk.key(number)));
    puts(&waypost, size.of(30_000)).await;
    report("Bulk ingest", format!("{:.0}/s", bulk.ingest(&router, &publishers).await));

    let second = Bulk::new("second", size);
    let more_publishers = second.publishers().await;
    merged(&waypost).await;
    outlined(&waypost).await;
    report("Hits", Load::hits(&keys, size).on(&router).await);
    report("Hits on /routing/v1", Load::hits(&keys, size).on_routing_v1().on(&router).await);
    let hits = Load::hits(&keys, size).prepare(&router);
    tokio::select! {
        hits = hits => report("Hits beside 100 PUTs a second", hits),
        () = keep_putting(&waypost) => {}
    }
    report("Lone hits", Load::hits(&keys, size).lone().on(&router).await);
    report("Lone `select 1` in Postgres", format!("{:.0}/s", round_trips(&waypost).await));
    during_ingest(&waypost, &keys, &second, &more_publishers, size).await;
    drop((waypost, more_publishers));

    // This one lends its durable Postgres, and is paused so that it takes none of the work.
    let mut lender = start().await;
    let url = database_url(&lender);
    lender.process(Service::Edge).signal(waypost_e2e::Signal::STOP);
    let separate = Waypost::builder(Wiring::Separate).database_url(&url).env("RUST_LOG", "warn").start().await;
    let router = Router::of(&separate);
    report("Separate processes: bulk ingest", format!("{:.0}/s", bulk.ingest(&router, &publishers).await));
    merged(&separate).await;
    outlined(&separate).await;
    report("Separate processes: hits", Load::hits(&keys, size).on(&router).await);
    report("Separate processes: lone hits", Load::hits(&keys, size).lone().on(&router).await);
}

fn database_url(waypost: &Waypost) -> String {
    format!("postgres://waypost@localhost/postgres?host={}", waypost.data_dir().join("postgres").display())
}

/// The idle figure is taken just before, as the machine's own speed may drift.
async fn during_ingest(waypost: &Waypost, keys: &[Multihash], bulk: &Bulk, publishers: &[MockPublisher], size: Size) {
    let router = Router::of(waypost);
    let ingested = async || waypost.metric(Service::Ingester, "waypost_ingest_multihashes_total").await.unwrap();
    let (busy, idle) = (Load::hits(keys, size).prepare(&router), Load::hits(keys, size).on(&router).await);
    let measure = async {
        // wrk reads its keys first, so the ingest is counted over the seconds before it ends.
        let (mut busy, mut counts) = (pin!(busy), Vec::new());
        loop {
            counts.push((Instant::now(), ingested().await));
            if let Ok(busy) = tokio::time::timeout(Duration::from_millis(250), &mut busy).await {
                let (began, before) =
                    counts.iter().find(|(at, _)| at.elapsed().as_secs() < size.load_seconds()).unwrap();
                break (busy, (ingested().await - before) / began.elapsed().as_secs_f64());
            }
        }
    };
    let ((busy, ingest), _) = tokio::join!(measure, bulk.ingest(&router, publishers));
    report("Hits just before", idle);
    let times = busy.p99_ms / idle.p99_ms;
    report("Hits during bulk ingest", format!("{busy} ({times:.1} times that), and {ingest:.0}/s ingested meanwhile"));
}

async fn keep_putting(waypost: &Waypost) {
    let (key, mut ticks) = (Key::ed25519(), tokio::time::interval(Duration::from_millis(10)));
    for number in 0_u64.. {
        ticks.tick().await;
        waypost.put(&SignedPut::new(&key, &[multihash(number.to_be_bytes())])).await.expect(200);
    }
}

/// The least that a lone lookup must pay on top of HTTP.
async fn round_trips(waypost: &Waypost) -> f64 {
    const COUNT: u32 = 30_000;
    let mut connection = Database::new(database_url(waypost)).unwrap().connect("benchmark").await.unwrap();
    let started = Instant::now();
    for _ in 0..COUNT {
        sqlx::query("select 1").fetch_all(&mut connection).await.unwrap();
    }
    f64::from(COUNT) / started.elapsed().as_secs_f64()
}

async fn puts(waypost: &Waypost, count: usize) {
    report("Signed PUTs", format!("{:.0}/s", put_from_new_peers(waypost, count).await));
    let keys = (0..count).map(|_| Key::ed25519());
    let names = Vec::from_iter(keys.map(|key| (key.peer_cid(), NameRecord::new(&key, 1).v2())));
    let put = async |(name, record): (String, _)| waypost.put_name(NameRoute::Protobuf, &name, record).await;
    report("Name PUTs", format!("{:.0}/s", send_all(names, WRITERS, put).await));
}
