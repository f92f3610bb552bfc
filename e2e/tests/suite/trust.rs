//! Who may speak for a provider, and what a stranger can do with an announce.

use serde_json::json;
use waypost_e2e::{Waypost, Wiring, eventually, in_both_wirings, poll_until};
use waypost_testkit::{
    Chain, Fault, Key, MockPublisher, Target,
    chain::{Announce, Extended, GATEWAY},
    multihash,
};

use crate::announces::says;

in_both_wirings!(
    a_peer_cannot_advertise_under_another_providers_id,
    a_copy_with_another_context_id_is_not_applied,
    a_named_publisher_may_speak_for_its_provider_alone,
    anyone_may_speak_for_anyone_if_the_operator_says_so,
    an_extended_provider_must_sign_for_itself,
    an_announced_address_never_evicts_one_that_works,
    a_replayed_head_takes_over_neither_the_chain_nor_its_polling,
    a_mirror_of_the_head_cannot_get_entries_skipped,
    a_publisher_that_has_moved_is_followed,
    an_address_outside_allow_net_is_not_dialled,
);

const ELSEWHERE: &str = "/ip4/127.0.0.1/tcp/666";

async fn a_peer_cannot_advertise_under_another_providers_id(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let (mut victim, mut impostor) = (Chain::new(), Chain::new());
    victim.add("context", &[multihash("real")]);
    waypost.sync(&MockPublisher::start(&victim).await).await;

    impostor.addresses = vec![ELSEWHERE.into()];
    let forged = impostor.advertise("other").provider(victim.peer_id()).entries(&[multihash("forged")]).publish();
    impostor.advertise("context").provider(victim.peer_id()).removal().publish();
    waypost.sync(&MockPublisher::start(&impostor).await).await;

    assert_eq!(waypost.providers(multihash("real")).await[0]["Addrs"], json!(victim.addresses));
    assert!(waypost.providers(multihash("forged")).await.is_empty());
    assert!(says(&waypost.status(forged.cid).await, "--publisher-for"));
}

async fn a_copy_with_another_context_id_is_not_applied(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let mut victim = Chain::new();
    let kept = victim.add("kept", &[multihash("kept")]);
    let copy = victim.advertise("old").removal().altered("ContextID", b"kept".as_slice()).store_only().cid;
    victim.remove("old");
    let (publisher, copier) = (MockPublisher::start(&victim).await, MockPublisher::start(&victim).await);
    waypost.sync(&publisher).await;

    waypost.send_announce(&Announce { head: copy, ..copier.announce() }).await.expect(204);
    poll_until("a refusal", async || waypost.status(copy).await, |status| says(status, "does not lead to it")).await;

    // The copier can sign a head of its own, and the signature inside the copy still holds.
    let mut own = Chain::new();
    own.store.insert(kept.cid, victim.store.get(&kept.cid).unwrap());
    own.append_raw(victim.store.get(&copy).unwrap());
    waypost.sync(&MockPublisher::start(&own).await).await;

    assert!(says(&waypost.status(copy).await, &format!("published by {}", own.peer_id())));
    assert_eq!(waypost.provider_ids(multihash("kept")).await, [victim.peer_id()]);
}

async fn a_named_publisher_may_speak_for_its_provider_alone(wiring: Wiring) {
    let (mut chain, named, other) = (Chain::new(), Key::ed25519(), Key::ed25519());
    let delegation = format!("{}={}", named.peer_cid(), chain.peer_id());
    let waypost = Waypost::builder(wiring).flag("--publisher-for", delegation).start().await;
    chain.advertise("a").provider(named.peer_id()).entries(&[multihash("by publisher")]).publish();
    chain.advertise("b").provider(named.peer_id()).signed_by(&named).entries(&[multihash("by provider")]).publish();
    chain.advertise("c").provider(named.peer_id()).signed_by(&other).entries(&[multihash("by stranger")]).publish();
    chain.advertise("d").provider(other.peer_id()).entries(&[multihash("for stranger")]).publish();

    waypost.sync(&MockPublisher::start(&chain).await).await;

    for content in ["by publisher", "by provider"] {
        assert_eq!(waypost.provider_ids(multihash(content)).await, [named.peer_id()]);
    }
    assert_eq!(waypost.count_missing(&["by stranger", "for stranger"].map(multihash)).await, 2);
}

async fn anyone_may_speak_for_anyone_if_the_operator_says_so(wiring: Wiring) {
    let waypost = Waypost::builder(wiring).flag("--allow-any-publisher", "true").start().await;
    let (mut chain, other) = (Chain::new(), Key::ed25519());
    chain.advertise("context").provider(other.peer_id()).entries(&[multihash("hello")]).publish();

    waypost.sync(&MockPublisher::start(&chain).await).await;

    assert_eq!(waypost.provider_ids(multihash("hello")).await, [other.peer_id()]);
}

async fn an_extended_provider_must_sign_for_itself(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let (mut chain, unwilling) = (Chain::new(), Key::ed25519());
    chain.add("context", &[multihash("hello")]);
    let own = Extended::new(&chain.key, &chain.addresses, &[]);
    let forged = Extended { signer: chain.key.clone(), ..Extended::new(&unwilling, &[ELSEWHERE], GATEWAY) };
    let published = chain.advertise("").metadata([]).extended([own, forged], false).publish();

    waypost.sync(&MockPublisher::start(&chain).await).await;

    assert_eq!(waypost.provider_ids(multihash("hello")).await, [chain.peer_id()]);
    assert!(says(&waypost.status(published.cid).await, &unwilling.peer_id()));
}

async fn an_announced_address_never_evicts_one_that_works(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let mut chain = Chain::new();
    chain.add("first", &[multihash("first")]);
    let (publisher, decoy) = (MockPublisher::start(&chain).await, MockPublisher::start(&chain).await);
    decoy.fail(Target::Everything, Fault::Stall);
    waypost.sync(&publisher).await;
    let decoy_announce = |number| Announce {
        addresses: vec![format!("{}/http-path/{number}", decoy.address())],
        ..publisher.announce()
    };

    for number in 0..20 {
        waypost.send_announce(&decoy_announce(number)).await.expect(204);
    }
    chain.add("second", &[multihash("second")]);
    waypost.send_announce(&decoy_announce(20)).await.expect(204);

    waypost.found(multihash("second")).await;
    let provider = waypost.get(&format!("/providers/{}", chain.peer_id())).await.json();
    assert_eq!(provider["Publisher"]["Addrs"], json!([publisher.address()]));
}

async fn a_replayed_head_takes_over_neither_the_chain_nor_its_polling(wiring: Wiring) {
    let waypost = Waypost::builder(wiring).flag("--poll-interval", "500ms").start().await;
    let mut chain = Chain::new();
    chain.add("first", &[multihash("first")]);
    let (publisher, replayer) = (MockPublisher::start(&chain).await, MockPublisher::start(&chain).await);
    let replay = replayer.announce();
    replayer.fail(Target::Head, Fault::Body(chain.store.head().unwrap().1));
    chain.remove("first");
    waypost.sync(&publisher).await;

    let polls = publisher.fetches(Target::Head);
    waypost.send_announce(&replay).await.expect(204);
    eventually("more polls", async || publisher.fetches(Target::Head) > polls + 2).await;
    chain.add("second", &[multihash("second")]);

    waypost.found(multihash("second")).await;
    assert!(waypost.providers(multihash("first")).await.is_empty());
}

async fn a_mirror_of_the_head_cannot_get_entries_skipped(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    for fault in [Fault::Status(404), Fault::Status(500)] {
        let (mut chain, content) = (Chain::new(), multihash(format!("{fault:?}")));
        let published = chain.add("first", &[content]);
        let last = chain.add("second", &[multihash("second")]);
        let (publisher, mirror) = (MockPublisher::start(&chain).await, MockPublisher::start(&chain).await);
        publisher.fail_times(Target::Head, Fault::Stall, 1);
        mirror.fail(published.blocks[0], fault);

        let addresses = vec![mirror.address(), publisher.address()];
        waypost.send_announce(&Announce { addresses, ..publisher.announce() }).await.expect(204);

        waypost.settled(last.cid).await;
        assert!(mirror.fetches(published.blocks[0]) > 0);
        assert_eq!(waypost.provider_ids(content).await, [chain.peer_id()]);
    }
}

async fn a_publisher_that_has_moved_is_followed(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let mut chain = Chain::new();
    chain.add("first", &[multihash("first")]);
    let mut home = MockPublisher::start(&chain).await;
    waypost.sync(&home).await;

    let stale = Fault::Body(chain.store.head().unwrap().1);
    for (content, left_behind) in [("stale", stale), ("stalled", Fault::Stall), ("broken", Fault::Status(502))] {
        home.fail(Target::Head, left_behind);
        let _old = std::mem::replace(&mut home, MockPublisher::start(&chain).await);
        chain.add(content, &[multihash(content)]);

        waypost.sync(&home).await;

        assert_eq!(waypost.provider_ids(multihash(content)).await, [chain.peer_id()]);
    }
}

async fn an_address_outside_allow_net_is_not_dialled(wiring: Wiring) {
    let waypost = Waypost::builder(wiring).flag("--allow-net", "none").start().await;
    for host in ["/ip4/127.0.0.1", "/dns4/localhost"] {
        let mut chain = Chain::new();
        let head = chain.add("context", &[multihash("hello")]).cid;
        let publisher = MockPublisher::start(&chain).await;

        let addresses = vec![format!("{host}/tcp/{}/http", publisher.port())];
        waypost.send_announce(&Announce { addresses, ..publisher.announce() }).await.expect(204);

        poll_until("a refusal", async || waypost.status(head).await, |status| says(status, "--allow-net")).await;
        assert_eq!(publisher.fetches(Target::Everything), 0);
    }
}
