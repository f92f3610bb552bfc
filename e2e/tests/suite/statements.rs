//! In `waypost serve`, a lookup runs no statement.

use std::fs;

use waypost_e2e::{Stock, Waypost, Wiring, poll_until};
use waypost_testkit::{multihashes, raw_cid};

const LOOKUPS: usize = 200;

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn warm_lookups_of_every_kind_leave_the_database_alone() {
    let policy = tempfile::tempdir().unwrap();
    let waypost = Waypost::builder(Wiring::Serve).flag("--policy-dir", policy.path()).database_proxy().start().await;
    let mut stock = Stock::empty().await;
    let denied = stock.add_to_tail(&waypost).await[..1].to_vec();
    let kinds = [
        ("in a segment", stock.add_segment(&waypost).await, 1),
        ("in the tail", stock.add_to_tail(&waypost).await, 1),
        ("put", stock.put(&waypost).await, 1),
        ("never provided", multihashes("never provided", LOOKUPS), 0),
        ("denied", denied.clone(), 0),
    ];
    fs::write(policy.path().join("list.deny"), format!("/ipfs/{}", raw_cid(denied[0]))).unwrap();
    waypost.gone(denied[0]).await;

    for (kind, contents, providers) in kinds {
        // One at a time, so that no two could share a statement.
        let round_trips = async || {
            let before = waypost.proxy().round_trips();
            for content in contents.iter().cycle().take(LOOKUPS) {
                assert_eq!(waypost.providers(content).await.len(), providers, "{kind}");
            }
            waypost.proxy().round_trips() - before
        };
        // The background has statements of its own, and a busy machine may let the lease lapse. Both pass.
        poll_until(&format!("few statements for what is {kind}"), round_trips, |&count| count < LOOKUPS / 4).await;
    }
    assert!(waypost.proxy().round_trips() > LOOKUPS / 4, "the proxy counts nothing");
}
