//! Whether speed and memory hold as the index grows tenfold.

use crate::{
    footprint::Footprint,
    lookups::Load,
    router::Router,
    size::Size,
    start,
    table::{self, Figure, Target, report},
    workload::{Bulk, merged, outlined},
};

const STEPS: usize = 10;

pub async fn run(size: Size) {
    let mut waypost = start().await;
    let (router, footprint) = (Router::of(&waypost), Footprint::of(&mut waypost));
    let bulks = Vec::from_iter((0..STEPS).map(|step| Bulk::new(step, size)));
    let (mut entries, mut seconds) = (0.0, 0.0);
    for (done, bulk) in (1..).zip(&bulks) {
        let rate = bulk.ingest(&router, &bulk.publishers().await).await;
        let (memory, merging) = (footprint.memory_mib(), merged(&waypost).await);
        entries += bulk.total() as f64;
        seconds += bulk.total() as f64 / rate + merging;
        let step = format!("At {:.0} million", entries / 1e6);
        report(&step, format!("{rate:.0}/s, {memory:.0} MiB, and {merging:.0} s more of merging"));
        if done == 1 || done == STEPS {
            let keys = Vec::from_iter((0..size.keys()).map(|number| bulks[number % done].key(number / done)));
            let (outlines, hits) = (outlined(&waypost).await, Load::hits(&keys, size).on(&router).await);
            let (stored, cache) = (footprint.stored_bytes() / entries, footprint.cache_bytes() / entries);
            report(
                &format!("{step}: hits"),
                format!("{hits}; {stored:.1} B per entry and {cache:.1} of cache; {outlines:.0} MiB of outlines"),
            );
        }
    }
    let sustained = Figure::new("Sustained with merging, /s", entries / seconds);
    table::print("Scale", &[vec![sustained.must_reach(Target::AtLeast(600_000.0))]], &[]);
}
