//! Large advertisements as fast as they go in, then lookups at rest, then a chain of small ones.

use waypost_testkit::{MockPublisher, multihashes};

use crate::{
    lookups::Load,
    rounds::{self, Subject},
    size::Size,
    table::{Figure, Target},
    workload::{Bulk, small_advertisements},
};

pub async fn run(size: Size, rounds: usize) {
    let prepare = async |name| {
        let bulk = Bulk::new(name, size);
        (bulk.publishers().await, bulk)
    };
    rounds::beside_peer("In bulk, and at rest", rounds, prepare, async |(publishers, bulk), subject| {
        measure(bulk, publishers, subject, size).await
    })
    .await;
}

async fn measure(bulk: &Bulk, publishers: &[MockPublisher], subject: Subject<'_>, size: Size) -> Vec<Figure> {
    let (Subject { router, footprint, .. }, entries) = (subject, bulk.total() as f64);
    let ingest = bulk.ingest(router, publishers).await;
    let (memory, with_postgres) = (footprint.memory_mib(), footprint.memory_with_postgres_mib());
    size.settle().await;
    let stored = footprint.stored_bytes();

    let known = Vec::from_iter((0..2 * size.keys()).map(|number| bulk.key(number)));
    let (some, others) = known.split_at(size.keys());
    let hits = Load::hits(some, size).on(router).await;
    let misses = Load::misses(&multihashes("unknown", size.keys()), size).on(router).await;
    let lone = Load::hits(others, size).lone().on(router).await;
    router.assert_no_gap(bulk.total(), |number| bulk.key(number)).await;
    // Only now, as lookups may be what fills it.
    let cache = footprint.cache_bytes();

    let (small, latency) = small_advertisements(router, size.of(5_000)).await;
    vec![
        Figure::new("Bulk ingest, /s", ingest).must_reach(Target::TimesMore(15.0)),
        Figure::new("Stored per entry, B", stored / entries).must_reach(Target::AtMost(15.0)),
        Figure::new("Cache per entry, B", cache / entries),
        Figure::new("Small advertisements, /s", small).must_reach(Target::TimesMore(15.0)),
        Figure::new("Announce to findable, ms", latency).must_reach(Target::TimesLess(1.0)),
        Figure::new("Memory, MiB", memory),
        Figure::new("Memory with Postgres, MiB", with_postgres).must_reach(Target::AtMost(350.0)),
        Figure::new("Hits, /s", hits.per_second),
        Figure::new("Hits, p99 in ms", hits.p99_ms),
        Figure::new("Misses, /s", misses.per_second),
        Figure::new("Misses, p99 in ms", misses.p99_ms),
        Figure::new("Lone hits, /s", lone.per_second),
    ]
}
