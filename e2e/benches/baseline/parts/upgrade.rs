//! How long today's binary takes to be ready on what an older one has ingested.

use std::{
    env,
    time::{Duration, Instant},
};

use waypost_e2e::{Service, Waypost, Wiring, binary};

use crate::{
    footprint::Footprint,
    rounds,
    router::{PATIENCE, Router},
    size::Size,
    table::Figure,
    workload::{Bulk, merged},
};

pub async fn run(size: Size, rounds: usize) {
    rounds::alone("Upgrade", rounds, async || measure(size).await).await;
}

async fn measure(size: Size) -> Vec<Figure> {
    let previous = env::var_os("WAYPOST_PREVIOUS_BIN").expect("WAYPOST_PREVIOUS_BIN must name an older waypost");
    let (folder, bulk) = (tempfile::tempdir().unwrap(), Bulk::new("upgrade", size));
    let builder = Waypost::builder(Wiring::Serve).binary(previous.into()).data_dir(folder.path());
    let mut waypost = builder.env("RUST_LOG", "warn").start().await;
    // The publishers are gone after this, so that nothing lost can be fetched again.
    bulk.ingest(&Router::of(&waypost), &bulk.publishers().await).await;
    merged(&waypost).await;

    waypost.replace(Service::Edge, &binary()).await;
    let started = Instant::now();
    while !waypost.client().get(waypost.url("/ready")).send().await.is_ok_and(|reply| reply.status() == 200) {
        assert!(waypost.process(Service::Edge).is_running() && started.elapsed() < PATIENCE, "it never became ready");
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
    let took = started.elapsed().as_secs_f64();
    Router::of(&waypost).assert_no_gap(bulk.total(), |number| bulk.key(number)).await;
    let peak = Footprint::new(waypost.process(Service::Edge).pid(), folder.path()).peak_resident_mib();

    drop(waypost);
    Waypost::await_postgres_exit(folder.path());
    vec![
        Figure::new(format!("Ready on {} million entries, s", bulk.total() / 1_000_000), took),
        Figure::new("Peak resident, MiB", peak),
    ]
}
