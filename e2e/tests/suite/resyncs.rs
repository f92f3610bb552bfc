//! A resync reads a chain again, and takes nothing that is served back through the chain's past.

use serde_json::{Value, json};
use waypost_e2e::{Waypost, Wiring, eventually, in_both_wirings, poll_until};
use waypost_testkit::{
    Chain, Fault, Key, MockPublisher,
    chain::{Extended, GATEWAY},
    multihash,
};

use crate::announces::says;

in_both_wirings!(
    a_resync_changes_no_answer_at_any_point,
    a_resync_keeps_what_the_publisher_no_longer_has,
    a_resync_applies_a_removal_that_was_skipped,
);

async fn answers(waypost: &Waypost, contents: &[&str]) -> Vec<Vec<Value>> {
    futures::future::join_all(contents.iter().map(|content| waypost.results(multihash(content)))).await
}

async fn a_resync_changes_no_answer_at_any_point(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let (mut chain, all) = (Chain::new(), ["removed", "added again", "updated", "midway"]);
    let own = Extended::new(&chain.key, &chain.addresses, &[]);
    let member = || Extended::new(&Key::ed25519(), &["/ip4/127.0.0.1/tcp/3"], GATEWAY);
    chain.addresses = vec!["/ip4/127.0.0.1/tcp/1".into()];
    chain.add("context", &[multihash("removed")]);
    chain.add("updated", &[multihash("updated")]);
    chain.remove("context");
    chain.advertise("").metadata([]).extended([], false).publish();
    chain.advertise("").metadata([]).extended([own.clone(), member()], false).publish();
    let midway = chain.add("midway", &[multihash("midway")]);
    chain.addresses = vec!["/ip4/127.0.0.1/tcp/2".into()];
    chain.add("context", &[multihash("added again")]);
    chain.advertise("updated").metadata(GATEWAY).publish();
    let head = chain.advertise("").metadata([]).extended([own, member()], false).publish().cid;
    let publisher = MockPublisher::start(&chain).await;
    waypost.sync(&publisher).await;
    let before = answers(&waypost, &all).await;
    assert_eq!(Vec::from_iter(before.iter().map(Vec::len)), [0, 2, 2, 2]);

    publisher.fail(midway.blocks[0], Fault::Status(503));
    waypost.command_error(&["admin", "resync", &chain.peer_id()]).await;
    let status = poll_until("the halt", async || waypost.status(head).await, |status| says(status, "HTTP 503")).await;
    assert_eq!(answers(&waypost, &all).await, before);
    assert_eq!([&status["State"], &status["Indexed"]], [&json!("resyncing"), &json!(false)]);

    publisher.heal();
    waypost.settled(head).await;
    assert_eq!(answers(&waypost, &all).await, before);
    assert_eq!(waypost.get("/providers").await.json()[0]["LastAdvertisement"]["/"], head.to_string());
}

async fn a_resync_keeps_what_the_publisher_no_longer_has(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let mut chain = Chain::new();
    chain.add("context", &[multihash("removed")]);
    chain.remove("context");
    let kept = chain.add("context", &[multihash("kept")]);
    chain.advertise("").metadata([]).publish();
    let publisher = MockPublisher::start(&chain).await;
    waypost.sync(&publisher).await;
    chain.store.remove(&kept.blocks[0]);

    for resyncs in 1..=2 {
        waypost.command(&["admin", "resync", &chain.peer_id()]).await;

        eventually("the resync", async || publisher.fetches(kept.blocks[0]) > resyncs).await;
        assert_eq!(waypost.served(&["removed", "kept"]).await, ["kept"]);
        let status = waypost.settled(kept.cid).await;
        assert!(status["Indexed"] == true && status["Multihashes"] == 1 && says(&status, "HTTP 404"), "{status}");
    }
}

async fn a_resync_applies_a_removal_that_was_skipped(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let (mut chain, signer) = (Chain::new(), Key::ed25519());
    chain.add("context", &[multihash("hello")]);
    chain.advertise("context").removal().signed_by(&signer).publish();
    let publisher = MockPublisher::start(&chain).await;
    waypost.sync(&publisher).await;
    assert_eq!(waypost.served(&["hello"]).await, ["hello"]);

    waypost.command(&["admin", "publisher", &chain.peer_id(), &signer.peer_id()]).await;
    waypost.command(&["admin", "resync", &chain.peer_id()]).await;

    assert!(waypost.served(&["hello"]).await.is_empty());
}
