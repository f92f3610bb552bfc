//! The headline: lookups while advertisements keep coming.

use waypost_testkit::multihashes;

use crate::{
    lookups::{Load, Rate},
    rounds::{self, Subject},
    size::Size,
    table::{Figure, Target},
    workload::Fleet,
};

pub async fn run(size: Size, rounds: usize) {
    // The chains grow during a run, so each router gets its own, with the same multihashes.
    rounds::beside_peer(
        "In service",
        rounds,
        async |name| name,
        async |name, subject| measure(Fleet::start(name, size).await, subject, size).await,
    )
    .await;
}

async fn measure(mut fleet: Fleet, subject: Subject<'_>, size: Size) -> Vec<Figure> {
    let Subject { router, footprint, is_waypost } = subject;
    let first_sync = fleet.sync(router).await;
    size.settle().await;
    let stored = footprint.stored_bytes() / fleet.entries() as f64;

    let (known, unknown, popular) = (fleet.keys(2 * size.keys()), multihashes("unknown", size.keys()), fleet.popular());
    router.assert_no_gap(known.len(), |number| known[number]).await;
    assert_eq!(router.results(popular).await, Fleet::POPULAR_CONTEXTS);
    let (some, others) = known.split_at(known.len() / 2);

    let (mut slowest_pace, mut longest_lag) = (f64::INFINITY, 0.0_f64);
    let mut beside_writes = async |load: Load<'_>| {
        let (rate, writes) = fleet.advertise_during(router, load.prepare(router)).await;
        (slowest_pace, longest_lag) = (slowest_pace.min(writes.per_second), longest_lag.max(writes.lag_ms));
        rate
    };
    let hits = beside_writes(Load::hits(some, size)).await;
    let misses = beside_writes(Load::misses(&unknown, size)).await;
    let lone = beside_writes(Load::hits(others, size).lone()).await;
    let shared = beside_writes(Load::hits(&[popular], size)).await;
    let (memory, with_postgres) = (footprint.memory_mib(), footprint.memory_with_postgres_mib());
    let (health, lone_health) = match is_waypost {
        true => (beside_writes(Load::health(size)).await, beside_writes(Load::health(size).lone()).await),
        false => (Rate::UNMEASURED, Rate::UNMEASURED),
    };

    vec![
        Figure::new("Hits, /s", hits.per_second).must_reach(Target::TimesMore(2.5)),
        Figure::new("Hits, p99 in ms", hits.p99_ms),
        Figure::new("Misses, /s", misses.per_second).must_reach(Target::TimesMore(2.0)),
        Figure::new("Misses, p99 in ms", misses.p99_ms),
        Figure::new("Lone hits, /s", lone.per_second).must_reach(Target::TimesMore(2.0)),
        Figure::new("One multihash in 200 contexts, /s", shared.per_second).must_reach(Target::TimesMore(5.0)),
        Figure::new("First sync, advertisements/s", first_sync).must_reach(Target::TimesMore(10.0)),
        Figure::new("Stored per entry, B", stored).must_reach(Target::TimesLess(1.7)),
        Figure::new("Cache per entry, B", footprint.cache_bytes() / fleet.entries() as f64),
        Figure::new("Memory, MiB", memory),
        Figure::new("Memory with Postgres, MiB", with_postgres).must_reach(Target::TimesLess(1.0)),
        Figure::new("/health, /s", health.per_second),
        Figure::new("Lone /health, /s", lone_health.per_second),
        Figure::new("Hits, % of /health", 100.0 * hits.per_second / health.per_second),
        Figure::new("Misses, % of /health", 100.0 * misses.per_second / health.per_second),
        Figure::new("Lone hits, % of lone /health", 100.0 * lone.per_second / lone_health.per_second),
        Figure::new("Announced beside a load, /s at least", slowest_pace),
        Figure::new("All findable after a load, ms at most", longest_lag),
    ]
}
