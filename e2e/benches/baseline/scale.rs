//! Whether speed and memory hold as the index grows tenfold.

use waypost_e2e::Service;

use crate::{
    footprint,
    lookups::{KEYS, Load},
    report,
    router::Router,
    start,
    workload::{Bulk, merged, outlined},
};

const STEPS: usize = 10;

pub async fn run(divisor: usize) {
    let mut waypost = start().await;
    let (router, pid) = (Router::of(&waypost), waypost.process(Service::Edge).pid());
    let bulks = Vec::from_iter((0..STEPS).map(|step| Bulk::new(step, divisor)));
    for (done, bulk) in (1..).zip(&bulks) {
        let rate = bulk.ingest(&router, &bulk.publishers().await).await;
        let (memory, merging) = (footprint::proportional_mib(pid), merged(&waypost).await);
        let size = format!("At {} million", done * bulk.total() / 1_000_000);
        report(&size, format!("{rate:.0}/s, {memory} MiB, and {merging:.0} s more of merging"));
        if done == 1 || done == STEPS {
            let keys = Vec::from_iter((0..KEYS).map(|number| bulks[number % done].key(number / done)));
            let outlines = outlined(&waypost).await;
            let bytes = footprint::disk_bytes(waypost.data_dir()) as f64 / (done * bulk.total()) as f64;
            report(
                &format!("{size}: hits"),
                format!(
                    "{}; {bytes:.1} B per entry; {outlines:.0} MiB of outlines",
                    Load::hits(&keys).on(&router).await
                ),
            );
        }
    }
}
