//! The shortest way through every service.

use serde_json::json;
use waypost_e2e::{Waypost, Wiring, in_both_wirings};
use waypost_testkit::{Chain, MockPublisher, multihash};

in_both_wirings!(announced_content_is_found);

async fn announced_content_is_found(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let mut chain = Chain::new();
    chain.add("context", &[multihash("hello")]);
    let publisher = MockPublisher::start(&chain).await;

    waypost.sync(&publisher).await;

    let providers = waypost.found(multihash("hello")).await;
    assert_eq!(providers[0]["ID"], chain.peer_id());
    assert_eq!(providers[0]["Addrs"], json!(chain.addresses));
}
