//! One workload against Waypost and, if `STORETHEINDEX` names one, against that too.

use std::{
    path::Path,
    time::{Duration, SystemTime},
};

use waypost_e2e::Service;
use waypost_testkit::{MockPublisher, multihashes};

use crate::{
    footprint,
    lookups::{KEYS, Load},
    router::{Peer, Router, Storetheindex},
    start,
    workload::{Bulk, small_advertisements},
};

const SETTLE: Duration = Duration::from_secs(40);

/// What was measured, by name, in the order of the table. NaN is for what cannot be seen from outside.
type Figures = Vec<(&'static str, f64)>;

pub async fn run(divisor: usize, rounds: usize) {
    let (peer, mut ours, mut theirs) = (Peer::named(), Vec::new(), Vec::new());
    for round in 1..=rounds {
        // A peer that was already running must not have seen these keys.
        let bulk = Bulk::new(SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis(), divisor);
        let workload = Workload { publishers: bulk.publishers().await, bulk, divisor };
        let mut waypost = start().await;
        let pid = waypost.process(Service::Edge).pid();
        ours.push(workload.measure(&Router::of(&waypost), Some((pid, waypost.data_dir()))).await);
        drop(waypost);
        match &peer {
            Some(Peer::Running(router)) => theirs.push(workload.measure(router, None).await),
            Some(Peer::Runnable(binary)) => {
                let peer = Storetheindex::start(binary).await;
                theirs.push(workload.measure(&peer.router, Some((peer.program.pid(), peer.folder.path()))).await);
            }
            None => {}
        }
        eprintln!("round {round} of {rounds} is done");
    }

    println!("Median (least to most) of {rounds}. Each ratio is Waypost's figure over the peer's in the same round.");
    for (place, (name, _)) in ours[0].iter().enumerate() {
        let column = |rounds: &[Figures]| Vec::from_iter(rounds.iter().map(|figures| figures[place].1));
        let ratios = column(&ours).into_iter().zip(column(&theirs)).map(|(ours, theirs)| ours / theirs).collect();
        println!("{name:<30} {:<32} {:<32} {}", spread(column(&ours)), spread(column(&theirs)), spread(ratios));
    }
}

fn spread(mut values: Vec<f64>) -> String {
    values.retain(|value| value.is_finite());
    values.sort_by(f64::total_cmp);
    let (Some(least), Some(most)) = (values.first(), values.last()) else { return String::new() };
    let median = f64::midpoint(values[values.len() / 2], values[(values.len() - 1) / 2]);
    let digits = if median < 100.0 { 2 } else { 0 };
    format!("{median:.digits$} ({least:.digits$} to {most:.digits$})")
}

struct Workload {
    bulk: Bulk,
    publishers: Vec<MockPublisher>,
    divisor: usize,
}

impl Workload {
    async fn measure(&self, router: &Router, process: Option<(u32, &Path)>) -> Figures {
        let seen =
            |look: &dyn Fn(u32, &Path) -> u64| process.map_or(f64::NAN, |(pid, folder)| look(pid, folder) as f64);
        let disk = || seen(&|_, folder| footprint::disk_bytes(folder));
        let (disk_before, bulk) = (disk(), &self.bulk);
        let ingest = bulk.ingest(router, &self.publishers).await;
        let memory = seen(&|pid, _| footprint::proportional_mib(pid));
        let postgres = seen(&|_, folder| footprint::postgres_mib(folder));

        tokio::time::sleep(SETTLE).await;
        let disk = (disk() - disk_before) / bulk.total() as f64;
        let known = Vec::from_iter((0..2 * KEYS).map(|number| bulk.key(number)));
        let hits = Load::hits(&known[..KEYS]).on(router).await;
        let misses = Load { succeeds: false, ..Load::hits(&multihashes("unknown", KEYS)) }.on(router).await;
        let lone = Load { connections: 1, ..Load::hits(&known[KEYS..]) }.on(router).await;
        router.assert_no_gap(bulk.total(), |number| bulk.key(number)).await;
        let (small, latency) = small_advertisements(router, 5_000 / self.divisor).await;
        vec![
            ("Bulk ingest, /s", ingest),
            ("Small advertisements, /s", small),
            ("Hits, /s", hits.per_second),
            ("Hits, p99 in ms", hits.p99_ms),
            ("Misses, /s", misses.per_second),
            ("Misses, p99 in ms", misses.p99_ms),
            ("Lone hits, /s", lone.per_second),
            ("Disk, bytes per entry", disk),
            ("Announce to findable, ms", latency),
            ("Memory, MiB", memory),
            ("Memory with Postgres, MiB", memory + postgres),
        ]
    }
}
