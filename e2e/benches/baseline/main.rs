//! Measures `waypost serve` with default settings and its own durable Postgres. `docs/performance.md` has the method.
//!
//! Arguments: `tenth` for a tenth of the size, and `limits` or `churn` for those measurements instead.
#![allow(clippy::unwrap_used, reason = "a panic is how a benchmark reports a failure")]

mod churn;
mod footprint;
mod limits;
mod lookups;
mod workload;

use std::time::{Duration, Instant};

use futures::future::join_all;
use waypost_e2e::{Service, Waypost, Wiring};
use waypost_testkit::{Chain, MockPublisher, multihash, multihashes};

use crate::workload::{findable, sample_missing};

const PUBLISHERS: usize = 4;
const ENTRIES_PER_ADVERTISEMENT: usize = 50_000;
const SETTLE: Duration = Duration::from_secs(40);

#[tokio::main]
async fn main() {
    let arguments: Vec<_> = std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    if let Some(unknown) = arguments.iter().find(|argument| !["tenth", "limits", "churn"].contains(&argument.as_str())) {
        eprintln!("{unknown:?} is not known; the arguments are `tenth`, `limits` and `churn`");
        std::process::exit(2);
    }
    let has = |word: &str| arguments.iter().any(|argument| argument == word);
    let divisor = if has("tenth") { 10 } else { 1 };
    if has("limits") {
        limits::run(divisor).await;
    } else if has("churn") {
        churn::run(divisor).await;
    } else {
        baseline(divisor).await;
    }
}

async fn start() -> Waypost {
    Waypost::builder(Wiring::Serve).private_postgres().env("RUST_LOG", "warn").start().await
}

fn report(figure: &str, value: impl std::fmt::Display) {
    println!("{figure:<26} {value}");
}

async fn baseline(divisor: usize) {
    let advertisements = 100 / divisor;
    let label = |publisher: usize, advertisement: usize| format!("bulk {publisher} {advertisement}");
    let chains = workload::in_parallel(PUBLISHERS, |publisher| {
        let mut chain = Chain::new();
        for advertisement in 0..advertisements {
            let label = label(publisher, advertisement);
            chain.add(&label, &multihashes(&label, ENTRIES_PER_ADVERTISEMENT));
        }
        chain
    });
    let total = PUBLISHERS * advertisements * ENTRIES_PER_ADVERTISEMENT;
    // Goes round all advertisements, so any count of keys is spread over the whole index.
    let key = |number: usize| {
        let (entry, place) = (number / (PUBLISHERS * advertisements), number % (PUBLISHERS * advertisements));
        multihash(format!("{} {entry}", label(place % PUBLISHERS, place / PUBLISHERS)))
    };

    let mut waypost = start().await;
    let publishers = join_all(chains.iter().map(MockPublisher::start)).await;
    let disk_before = footprint::disk_bytes(waypost.data_dir());
    let started = Instant::now();
    join_all(publishers.iter().enumerate().map(async |(place, publisher)| {
        waypost.announce(publisher).await;
        let last = multihash(format!("{} {}", label(place, advertisements - 1), ENTRIES_PER_ADVERTISEMENT - 1));
        findable(&waypost, last, Duration::from_millis(10)).await;
    }))
    .await;
    let took = started.elapsed().as_secs_f64();
    report("Bulk ingest", format!("{:.0}/s ({total} multihashes in {took:.1} s)", total as f64 / took));
    drop((publishers, chains));
    let own = footprint::proportional_mib(waypost.process(Service::Edge).pid());
    let postgres = footprint::postgres_mib(waypost.data_dir());
    report("Memory", format!("{own} MiB, and {postgres} MiB in Postgres"));

    tokio::time::sleep(SETTLE).await;
    let growth = footprint::disk_bytes(waypost.data_dir()) - disk_before;
    report("Disk", format!("{:.1} B per entry", growth as f64 / total as f64));
    assert_eq!(sample_missing(&waypost, total, key).await, 0, "the index has a gap");

    let hits: Vec<_> = (0..400_000).map(key).collect();
    report("Hits", lookups::measure(&waypost, &hits, 64, true));
    report("Misses", lookups::measure(&waypost, &multihashes("unknown", 400_000), 64, false));
    report("Lone hits", lookups::measure(&waypost, &hits, 1, true));
    small_advertisements(&waypost, 5_000 / divisor).await;
}

async fn small_advertisements(waypost: &Waypost, count: usize) {
    let mut chain = Chain::new();
    let mut publish = |number: usize| {
        let label = format!("small {number}");
        let contents = multihashes(&label, 10);
        chain.add(label, &contents);
        (chain.store.clone(), contents[9])
    };
    let (store, last) = (0..count).map(&mut publish).last().unwrap();
    let publisher = MockPublisher::start_with(&store, Default::default()).await;
    let time_until = async |content, pause| {
        let started = Instant::now();
        waypost.announce(&publisher).await;
        findable(waypost, content, pause).await;
        started.elapsed()
    };

    let took = time_until(last, Duration::from_millis(5)).await;
    report("Small advertisements", format!("{:.0}/s", count as f64 / took.as_secs_f64()));

    let mut times = Vec::new();
    for number in count..count + 100 {
        tokio::time::sleep(Duration::from_millis(20)).await;
        times.push(time_until(publish(number).1, Duration::ZERO).await);
    }
    times.sort_unstable();
    report("Announce to findable", format!("{:.1} ms, the median of 100", times[50].as_secs_f64() * 1e3));
}
