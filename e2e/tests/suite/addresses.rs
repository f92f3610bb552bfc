//! A provider's addresses only move forward, and its standing is that of each of its publishers.

use std::time::{Duration, SystemTime};

use serde_json::{Value, json};
use waypost_e2e::{Clock, Waypost, Wiring, eventually_eq, in_both_wirings};
use waypost_testkit::{Chain, Fault, Key, MockPublisher, SignedPut, Target, multihash, multihashes, raw_cid};

in_both_wirings!(
    the_newest_address_is_served_throughout_a_sync,
    a_new_address_is_served_before_a_long_walk_ends,
    an_advertisement_with_nothing_to_serve_leaves_the_addresses,
    a_put_with_nothing_to_serve_leaves_the_addresses,
    a_registration_replaces_only_older_addresses,
    only_the_content_of_a_providers_dead_publisher_is_hidden_and_collected,
);

const OLD: &str = "/ip4/127.0.0.1/tcp/1";
const NEW: &str = "/ip4/127.0.0.1/tcp/2";
/// Parsed and never dialled.
const LAN: &str = "/ip4/192.168.1.5/tcp/4001";
const WILDCARD: &str = "/ip4/0.0.0.0/tcp/4001";
const DAY: Duration = Duration::from_hours(24);

async fn addresses(waypost: &Waypost) -> Value {
    waypost.found(multihash("hello")).await[0]["Addrs"].take()
}

fn chain_at(address: &str) -> Chain {
    let mut chain = Chain::new();
    chain.addresses = vec![address.into()];
    chain.add("hello", &[multihash("hello")]);
    chain
}

async fn the_newest_address_is_served_throughout_a_sync(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let mut chain = chain_at(OLD);
    let failing = chain.add("failing", &[multihash("failing")]);
    chain.advertise("").metadata([]).addresses(&[NEW]).publish();
    let head = chain.advertise("").metadata([]).addresses(&[LAN]).publish().cid;
    let publisher = MockPublisher::start(&chain).await;
    publisher.fail(failing.blocks[0], Fault::Status(503));

    waypost.announce(&publisher).await;
    assert_eq!(addresses(&waypost).await, json!([NEW]));

    publisher.heal();
    waypost.settled(head).await;
    assert_eq!(addresses(&waypost).await, json!([NEW]));
}

async fn a_new_address_is_served_before_a_long_walk_ends(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let mut chain = chain_at(OLD);
    let publisher = MockPublisher::start(&chain).await;
    waypost.sync(&publisher).await;
    let early = Vec::from_iter(multihashes("early", 20).into_iter().map(|content| chain.add(content, &[content])));
    chain.advertise("").metadata([]).addresses(&[NEW]).publish();
    publisher.fail(early[0].cid, Fault::Status(503));

    waypost.announce(&publisher).await;

    eventually_eq(async || addresses(&waypost).await, json!([NEW])).await;
}

async fn an_advertisement_with_nothing_to_serve_leaves_the_addresses(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let mut chain = chain_at(LAN);
    let publisher = MockPublisher::start(&chain).await;
    waypost.sync(&publisher).await;
    assert_eq!(waypost.get("/providers").await.json()[0]["DroppedAddrs"].as_array().unwrap().len(), 1);

    for address in [NEW, LAN, WILDCARD] {
        let published = chain.advertise("").metadata([]).addresses(&[address]).publish();
        waypost.sync(&publisher).await;

        assert_eq!(addresses(&waypost).await, json!([NEW]));
        assert_eq!(crate::announces::says(&waypost.status(published.cid).await, "none is served"), address != NEW);
    }
}

async fn a_put_with_nothing_to_serve_leaves_the_addresses(wiring: Wiring) {
    let (waypost, key) = (Waypost::start(wiring).await, Key::ed25519());
    for (minutes_old, sent, served) in [(9, OLD, OLD), (5, WILDCARD, OLD), (4, LAN, OLD), (7, NEW, NEW), (8, OLD, NEW)]
    {
        let record = SignedPut::new(&key, &[multihash("hello")]).addresses(&[sent]);

        waypost.put(&record.aged(Duration::from_mins(minutes_old))).await.expect(200);

        assert_eq!(addresses(&waypost).await, json!([served]), "after {sent}");
    }
}

async fn a_registration_replaces_only_older_addresses(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let now = || SystemTime::UNIX_EPOCH.elapsed().unwrap();
    let chain = chain_at(NEW);
    waypost.sync(&MockPublisher::start(&chain).await).await;
    let register = async |sequence: u128, address: &str| {
        waypost.register(chain.key.peer_record(sequence as usize, &[address])).await.expect(200);
        addresses(&waypost).await
    };

    let long_ago = now() - 365 * DAY;
    for sequence in [long_ago.as_secs().into(), long_ago.as_millis(), long_ago.as_nanos()] {
        assert_eq!(register(sequence, OLD).await, json!([NEW]));
    }
    assert_eq!(register(now().as_nanos(), LAN).await, json!([NEW]));
    assert_eq!(register(now().as_nanos(), OLD).await, json!([OLD]));
}

async fn only_the_content_of_a_providers_dead_publisher_is_hidden_and_collected(wiring: Wiring) {
    let waypost =
        Waypost::builder(wiring).flag("--allow-any-publisher", "true").flag("--poll-interval", "1d").start().await;
    let (mut clock, mut publishers) = (Clock::of(&waypost), Vec::new());
    let (provider, all) = (Key::ed25519().peer_id(), ["dies", "lives", "dies too"]);
    for content in all {
        let mut chain = Chain::new();
        chain.advertise(content).provider(&provider).entries(&[multihash(content)]).publish();
        publishers.push(MockPublisher::start(&chain).await);
        waypost.sync(publishers.last().unwrap()).await;
    }
    publishers.iter().step_by(2).for_each(|dead| dead.fail(Target::Everything, Fault::Status(502)));

    clock.pass(5 * DAY).await;
    assert_eq!(waypost.served(&all).await, ["lives"]);
    waypost.explained(raw_cid(multihash("dies")), "unreachable").await;
    assert_eq!(waypost.get(&format!("/routing/v1/peers/{provider}")).await.json()["Peers"][0]["ID"], provider);

    publishers[0].heal();
    clock.pass(12 * DAY).await;
    assert_eq!(waypost.served(&all).await, ["dies", "lives"]);
}
