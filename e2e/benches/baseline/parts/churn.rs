//! Whether space is reused: ten million multihashes are advertised and removed, three times over.

use std::time::Duration;

use waypost_e2e::Waypost;
use waypost_testkit::{Chain, MockPublisher, multihash, multihashes};

use crate::{
    router::Router,
    size::Size,
    start,
    table::report,
    workload::{ENTRIES_PER_ADVERTISEMENT, at_rest},
};

pub async fn run(size: Size) {
    let (waypost, mut chain) = (start().await, Chain::new());
    let publisher = MockPublisher::start(&chain).await;
    let mut first_size = None;

    for round in 1..=3 {
        let labels = Vec::from_iter((0..size.of(200)).map(|number| format!("churn {round} {number}")));
        for label in &labels {
            chain.add(label, &multihashes(label, ENTRIES_PER_ADVERTISEMENT));
        }
        let last = multihash(format!("{} {}", labels.last().unwrap(), ENTRIES_PER_ADVERTISEMENT - 1));
        waypost.announce(&publisher).await;
        Router::of(&waypost).findable(last, Duration::from_millis(100)).await;
        let full = size_when_zero(&waypost, "MergeDebt").await;

        for label in &labels {
            chain.remove(label);
        }
        waypost.sync(&publisher).await;
        let emptied = size_when_zero(&waypost, "RemovedEntries").await;

        let share = 100.0 * emptied / *first_size.get_or_insert(emptied);
        report(
            &format!("Round {round}"),
            format!("{full:.0} MB full, {emptied:.0} MB emptied, {share:.1}% of round 1"),
        );
    }
}

/// The database's size in megabytes, once `field` of the status has stayed at zero for five seconds.
async fn size_when_zero(waypost: &Waypost, field: &str) -> f64 {
    at_rest(waypost, field, Duration::from_secs(5)).await["DatabaseBytes"].as_f64().unwrap() / 1e6
}
