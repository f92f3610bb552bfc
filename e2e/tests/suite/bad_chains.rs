//! Chains with something wrong in them, and publishers that misbehave.

use std::time::Instant;

use serde_json::{Value, json};
use waypost_e2e::{Waypost, Wiring, eventually, in_both_wirings, poll_until};
use waypost_testkit::{
    Chain, Fault, MockPublisher, Serving, Target,
    chain::{Cid, Codec},
    multihash, multihashes,
};

use crate::announces::says;

in_both_wirings!(
    a_bad_advertisement_is_skipped_with_its_reason_and_the_chain_goes_on,
    bad_entries_are_counted_and_the_rest_are_found,
    entries_before_a_missing_chunk_are_kept,
    a_passing_fault_is_retried_unprompted,
    a_cut_connection_is_resumed_where_it_broke,
    a_missing_advertisement_holds_back_newer_ones_until_a_new_head_avoids_it,
    a_block_past_the_limit_is_refused_however_well_it_compresses,
    hostile_text_in_addresses_costs_only_those_addresses,
    publishers_that_never_answer_hold_up_nobody,
    a_chain_without_an_address_is_backed_off_until_it_has_one,
);

async fn held_up(waypost: &Waypost, advertisement: Cid, words: &str) -> Value {
    poll_until(words, async || waypost.status(advertisement).await, |status| says(status, words)).await
}

async fn a_bad_advertisement_is_skipped_with_its_reason_and_the_chain_goes_on(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let mut chain = Chain::new();
    let bad = [multihash("bad")];
    let no_block_before = chain.append_raw("not an advertisement");
    chain.add("first", &[multihash("first")]);
    let gone = chain.add("gone", &[multihash("gone")]);
    chain.store.remove(&gone.blocks[0]);
    let not_entries = chain.store.put(Codec::DagJson, r#"{"Other":1}"#);
    let skipped = [
        (no_block_before, ""),
        (gone.cid, "HTTP 404"),
        (chain.advertise("a").entries(&bad).bad_signature().publish().cid, "signature"),
        (chain.advertise("b").entries(&bad).metadata([]).publish().cid, "no Metadata"),
        (chain.advertise([0; 65]).entries(&bad).publish().cid, "64"),
        (chain.advertise("c").entries(&bad).metadata([1; 1_025]).publish().cid, "Metadata"),
        (chain.advertise("d").entries(&bad).altered("IsRm", "text").publish().cid, "IsRm"),
        (chain.advertise("e").entries(&bad).provider("nobody").publish().cid, "Provider"),
        (chain.advertise("f").entries_link(not_entries).publish().cid, "cannot be read"),
    ];
    chain.add("last", &[multihash("last")]);

    waypost.sync(&MockPublisher::start(&chain).await).await;

    assert_eq!(waypost.count_missing(&["first", "last"].map(multihash)).await, 0);
    assert_eq!(waypost.count_missing(&["bad", "gone"].map(multihash)).await, 2);
    for (advertisement, words) in skipped {
        let status = waypost.status(advertisement).await;
        assert!(status["State"] == "skipped" && says(&status, words), "expected {words:?} in {status}");
    }
}

async fn bad_entries_are_counted_and_the_rest_are_found(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let mut chain = Chain::new();
    let identity = b"\x00\x08identity";
    let good: [&[u8]; 3] = [&multihash("before"), identity, &multihash("after")];
    let entries: [&[u8]; 6] = [good[0], b"\x12\x01x", good[1], b"no multihash", b"", good[2]];
    let published = chain.add("context", &entries);

    waypost.sync(&MockPublisher::start(&chain).await).await;

    let status = waypost.status(published.cid).await;
    assert_eq!(
        [&status["State"], &status["Multihashes"], &status["IgnoredEntries"]],
        [&json!("indexed"), &json!(3), &json!(3)]
    );
    assert_eq!(waypost.count_missing(&good).await, 0);
}

async fn entries_before_a_missing_chunk_are_kept(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let mut chain = Chain::new();
    chain.entries_per_chunk = 2;
    let contents = multihashes("partial", 6);
    let published = chain.add("context", &contents);
    let publisher = MockPublisher::start(&chain).await;
    // As Curio answers for what it does not have.
    publisher.fail(published.blocks[2], Fault::Status(204));

    waypost.sync(&publisher).await;

    assert!(says(&waypost.status(published.cid).await, "the 4 multihashes before it are indexed"));
    assert_eq!((waypost.count_missing(&contents[..4]).await, waypost.count_missing(&contents[4..]).await), (0, 2));
}

async fn a_passing_fault_is_retried_unprompted(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let faults = [Fault::Status(503), Fault::Status(429), Fault::Status(404), Fault::Cut, Fault::WrongBytes];
    let retried =
        faults.iter().flat_map(|fault| (0..3).map(move |place| (fault, place))).map(async |(fault, place)| {
            let (mut chain, content) = (Chain::new(), multihash(format!("{fault:?} {place}")));
            let published = chain.add("context", &[content]);
            let publisher = MockPublisher::start(&chain).await;
            let target = [Target::Head, published.cid.into(), published.blocks[0].into()][place];
            publisher.fail_times(target, fault.clone(), 1);

            waypost.sync(&publisher).await;

            assert_eq!(waypost.provider_ids(content).await, [chain.peer_id()], "{fault:?} for {target:?}");
        });
    futures::future::join_all(retried).await;
}

async fn a_cut_connection_is_resumed_where_it_broke(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let mut chain = Chain::new();
    chain.entries_per_chunk = 50;
    let contents = multihashes("resumed", 500);
    chain.add("earlier", &[multihash("earlier")]);
    let published = chain.add("context", &contents);
    let publisher = MockPublisher::start(&chain).await;
    publisher.fail(published.blocks[6], Fault::Cut);

    waypost.announce(&publisher).await;
    assert_eq!(held_up(&waypost, published.cid, "could not be fetched").await["Stage"], "fetching");
    assert_eq!(waypost.count_missing(&contents).await, 500, "half an advertisement is showing");
    let provider = waypost.get(&format!("/providers/{}", chain.peer_id())).await.json();
    assert!(provider["Lag"] == 1 && provider["LastError"].is_string(), "{provider}");

    publisher.heal();
    waypost.settled(published.cid).await;
    assert_eq!(waypost.count_missing(&contents).await, 0);
    assert_eq!(publisher.fetches(published.blocks[5]), 1);
}

async fn a_missing_advertisement_holds_back_newer_ones_until_a_new_head_avoids_it(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let mut chain = Chain::new();
    let [first, lost, held] = ["first", "lost", "held"].map(|content| chain.add(content, &[multihash(content)]).cid);
    chain.store.remove(&lost);
    let publisher = MockPublisher::start(&chain).await;

    waypost.announce(&publisher).await;
    held_up(&waypost, held, &lost.to_string()).await;
    assert_eq!(waypost.count_missing(&["first", "held"].map(multihash)).await, 2);

    chain.previous = Some(first);
    chain.add("mended", &[multihash("mended")]);
    waypost.sync(&publisher).await;
    assert_eq!(waypost.count_missing(&["first", "mended"].map(multihash)).await, 0);
    assert!(waypost.providers(multihash("held")).await.is_empty());
}

async fn a_block_past_the_limit_is_refused_however_well_it_compresses(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let mut chain = Chain::new();
    let mut advertise_padded = |content: &str, size: usize| {
        let chunk = chain.add("scratch", &[multihash(content)]).blocks[0];
        let mut block = chain.store.remove(&chunk).unwrap().to_vec();
        block.resize(size, b' ');
        let link = chain.store.put(Codec::DagJson, block);
        chain.advertise(content).entries_link(link).publish().cid
    };
    let (past, within) = (advertise_padded("past", (8 << 20) + 1), advertise_padded("within", 8 << 20));

    waypost.sync(&MockPublisher::start_with(&chain.store, Serving { gzip: true, ..Serving::default() }).await).await;

    assert!(says(&waypost.status(past).await, "limit of 8388608 bytes"));
    assert_eq!(waypost.status(within).await["Multihashes"], 1);
    assert!(waypost.providers(multihash("past")).await.is_empty());
}

async fn hostile_text_in_addresses_costs_only_those_addresses(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let mut chain = Chain::new();
    let (good, vast) = ("/ip4/127.0.0.1/tcp/1", format!("/dns/{}/tcp/1", "é".repeat(100_000)));
    chain.advertise("a").provider("\0").publish();
    let addresses = ["/dns/a\0b/tcp/1", "'); drop table providers; --", &vast, "/ip4/0.0.0.0/tcp/1", good];
    chain.advertise("b").entries(&[multihash("hello")]).addresses(&addresses).publish();

    waypost.sync(&MockPublisher::start(&chain).await).await;

    assert_eq!(waypost.providers(multihash("hello")).await[0]["Addrs"], json!([good]));
    let provider = waypost.get(&format!("/providers/{}", chain.peer_id())).await.json();
    assert_eq!(provider["DroppedAddrs"].as_array().unwrap().len(), 4);
}

async fn publishers_that_never_answer_hold_up_nobody(wiring: Wiring) {
    let waypost = Waypost::builder(wiring).flag("--fetch-timeout", "60s").start().await;
    let mut stalling = Vec::new();
    for number in 0..64 {
        let mut chain = Chain::new();
        let published = chain.add("context", &[multihash("stalled")]);
        let publisher = MockPublisher::start(&chain).await;
        let target = [Target::Head, published.cid.into(), published.blocks[0].into()][number % 3];
        publisher.fail(target, Fault::Stall);
        waypost.announce(&publisher).await;
        stalling.push((publisher, target));
    }
    eventually("all to stall", async || stalling.iter().all(|(publisher, at)| publisher.fetches(*at) > 0)).await;

    let mut healthy = Chain::new();
    healthy.add("context", &[multihash("healthy")]);
    waypost.sync(&MockPublisher::start(&healthy).await).await;

    assert_eq!(waypost.provider_ids(multihash("healthy")).await, [healthy.peer_id()]);
    assert!(stalling.iter().all(|(publisher, at)| publisher.fetches(*at) == 1), "it waited for one to time out");
}

async fn a_chain_without_an_address_is_backed_off_until_it_has_one(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let (mut long, mut small) = (Chain::new(), Chain::new());
    long.addresses = vec!["/ip4/0.0.0.0/tcp/4001".into()];
    let contents = multihashes("unreachable", 600);
    let published: Vec<_> = contents.iter().map(|content| long.add(content, &[content])).collect();
    small.add("context", &[multihash("small")]);
    let nagging = MockPublisher::start(&long).await;

    let started = Instant::now();
    waypost.announce(&nagging).await;
    waypost.sync(&MockPublisher::start(&small).await).await;
    held_up(&waypost, published[0].cid, "no usable address").await;
    for _ in 0..100 {
        waypost.announce(&nagging).await;
    }

    assert_eq!(waypost.provider_ids(multihash("small")).await, [small.peer_id()]);
    // No back-off is shorter than 400 ms.
    assert!(nagging.fetches(Target::Head) as u128 <= 1 + started.elapsed().as_millis() / 400);
    assert_eq!((nagging.fetches(published[0].cid), nagging.fetches(published[0].blocks[0])), (1, 0));

    long.advertise("").metadata([]).addresses(&["/ip4/127.0.0.1/tcp/1"]).publish();
    waypost.sync(&nagging).await;
    assert_eq!(waypost.count_missing(&contents).await, 0);
}
