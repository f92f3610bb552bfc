//! Announces, and the ways that a publisher can be reached.

use serde_json::json;
use waypost_e2e::{Reply, Waypost, Wiring, in_both_wirings, poll_until};
use waypost_testkit::{
    Chain, Fault, Key, MockPublisher, Serving, Target, TestCa,
    chain::{Announce, Ipld, map},
    multihash,
};

in_both_wirings!(
    both_paths_take_both_encodings,
    a_name_is_resolved_and_each_https_spelling_works,
    every_layout_and_way_of_serving_is_synced,
    the_chain_comes_from_the_publisher_and_lookups_name_the_retrieval_address,
    an_address_is_served_with_or_without_its_port_as_advertised,
    a_head_that_lags_the_announce_is_fetched_again,
    a_silent_publisher_is_polled,
    a_publisher_that_cannot_be_synced_is_told_why,
    bad_announces_are_refused_with_the_cause,
    a_registration_sets_addresses_and_cannot_be_replayed,
);

async fn both_paths_take_both_encodings(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    for path in ["/announce", "/ingest/announce"] {
        for (media_type, encode) in
            [("application/octet-stream", Announce::cbor as fn(&Announce) -> _), ("application/json", Announce::json)]
        {
            let (mut chain, content) = (Chain::new(), multihash(format!("{path} {media_type}")));
            chain.add("context", &[content]);
            let publisher = MockPublisher::start(&chain).await;

            let request = waypost.client().put(waypost.ingest_url(path)).header("content-type", media_type);
            Reply::to(request.body(encode(&publisher.announce()))).await.expect(204);

            assert_eq!(waypost.found(content).await[0]["ID"], chain.peer_id());
        }
    }
}

async fn a_name_is_resolved_and_each_https_spelling_works(wiring: Wiring) {
    let ca = TestCa::generate();
    let waypost = Waypost::builder(wiring).flag("--extra-ca", ca.pem_file()).start().await;
    for (host, ending) in [
        ("/dns4/localhost", "https"),
        ("/dns4/localhost", "tls/http"),
        ("/dns/localhost", "tls/sni/localhost/http"),
        ("/ip4/127.0.0.1", "https"),
    ] {
        let (mut chain, content) = (Chain::new(), multihash(format!("{host} {ending}")));
        chain.add("context", &[content]);
        let serving = Serving { tls: Some(ca.acceptor()), ..Serving::default() };
        let publisher = MockPublisher::start_with(&chain.store, serving).await;

        let addresses = vec![format!("{host}/tcp/{}/{ending}", publisher.port())];
        waypost.send_announce(&Announce { addresses, ..publisher.announce() }).await.expect(204);

        assert_eq!(waypost.found(content).await[0]["ID"], chain.peer_id());
    }
}

async fn every_layout_and_way_of_serving_is_synced(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let under_path = || Serving { prefix: "/ipni-provider/a".into(), ..Serving::default() };
    let ways = [
        ("http-path", under_path()),
        ("httpath", under_path()),
        ("2022", Serving { layout_of_2022: true, ..Serving::default() }),
        ("2022 in a bucket", Serving { layout_of_2022: true, forbids_unknown: true, ..under_path() }),
        ("gzip", Serving { gzip: true, ..Serving::default() }),
        ("redirects", Serving { redirects: true, ..Serving::default() }),
    ];
    for (way, serving) in ways {
        let mut chain = Chain::new();
        chain.topic = Some("/indexer/ingest/mainnet".into());
        let published = chain.add("context", &[multihash(way)]);
        let publisher = MockPublisher::start_with(&chain.store, serving).await;
        let address = publisher.address();
        let address = if way == "httpath" { address.replace("/http-path/", "/httpath/") } else { address };

        waypost.send_announce(&Announce { addresses: vec![address], ..publisher.announce() }).await.expect(204);

        assert_eq!(waypost.found(multihash(way)).await[0]["ID"], chain.peer_id(), "{way}");
        for (block, schema) in [(published.cid, "Advertisement"), (published.blocks[0], "EntryChunk")] {
            let request = publisher.requests().into_iter().find(|request| request.target == Some(block.into()));
            assert_eq!(request.unwrap().headers["ipni-cid-schema-type"], schema, "{way}");
        }
    }
}

async fn the_chain_comes_from_the_publisher_and_lookups_name_the_retrieval_address(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let mut chain = Chain::new();
    let (publisher, retrieval) = (MockPublisher::start(&chain).await, MockPublisher::start(&chain).await);
    chain.addresses = vec![retrieval.address()];

    for content in ["first", "second"] {
        chain.add(content, &[multihash(content)]);
        waypost.sync(&publisher).await;
        assert_eq!(waypost.providers(multihash(content)).await[0]["Addrs"], json!([retrieval.address()]));
    }

    assert_eq!(retrieval.requests().iter().filter(|request| request.target.is_some()).count(), 0);
    let provider = waypost.get(&format!("/providers/{}", chain.peer_id())).await.expect(200).json();
    assert_eq!(provider["Publisher"]["Addrs"], json!([publisher.address()]));
    assert_eq!(provider["LastAdvertisement"]["/"], chain.previous.unwrap().to_string());
}

async fn an_address_is_served_with_or_without_its_port_as_advertised(wiring: Wiring) {
    // Port 443 is not this test's to dial.
    let waypost = Waypost::builder(wiring).flag("--wellknown-ipni", "off").start().await;
    let mut chain = Chain::new();
    chain.addresses = vec!["/dns/localhost/https".into(), "/dns/localhost/tcp/443/https".into()];
    chain.add("context", &[multihash("hello")]);

    waypost.sync(&MockPublisher::start(&chain).await).await;

    assert_eq!(waypost.providers(multihash("hello")).await[0]["Addrs"], json!(chain.addresses));
}

async fn a_head_that_lags_the_announce_is_fetched_again(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let mut chain = Chain::new();
    let first = chain.add("first", &[multihash("first")]);
    let second = chain.add("second", &[multihash("second")]);
    let publisher = MockPublisher::start(&chain).await;
    let announce = publisher.announce();
    chain.set_head(first.cid);

    waypost.send_announce(&announce).await.expect(204);
    let waiting =
        poll_until("a reason", async || waypost.status(second.cid).await, |status| says(status, "signed head"));
    assert_eq!(waiting.await["Stage"], "received");
    assert!(waypost.providers(multihash("second")).await.is_empty());

    chain.set_head(second.cid);
    assert_eq!(waypost.settled(second.cid).await["State"], "indexed");
}

async fn a_silent_publisher_is_polled(wiring: Wiring) {
    let waypost = Waypost::builder(wiring).flag("--poll-interval", "500ms").start().await;
    let mut chain = Chain::new();
    chain.add("first", &[multihash("first")]);
    let publisher = MockPublisher::start(&chain).await;
    waypost.sync(&publisher).await;

    chain.add("second", &[multihash("second")]);

    assert_eq!(waypost.found(multihash("second")).await[0]["ID"], chain.peer_id());
}

async fn a_publisher_that_cannot_be_synced_is_told_why(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let unknown_ca = TestCa::generate();
    for cause in ["HTTP 500", "cannot be read", "not by the publisher", "certificate", "no HTTP address"] {
        let mut chain = Chain::new();
        let head = chain.add("context", &[multihash(cause)]).cid;
        let tls = (cause == "certificate").then(|| unknown_ca.acceptor());
        let publisher = MockPublisher::start_with(&chain.store, Serving { tls, ..Serving::default() }).await;
        let mut announce = publisher.announce();
        match cause {
            "HTTP 500" => publisher.fail(Target::Head, Fault::Status(500)),
            "cannot be read" => publisher.fail(Target::Head, Fault::Body("<html>".into())),
            "not by the publisher" => chain.store.set_head(head, Key::ed25519().signed_head(head, None)),
            "no HTTP address" => announce.addresses = vec![format!("/ip4/127.0.0.1/tcp/{}", publisher.port())],
            _ => {}
        }

        waypost.send_announce(&announce).await.expect(204);

        let status = poll_until(cause, async || waypost.status(head).await, |status| says(status, cause)).await;
        assert_eq!((&status["State"], &status["Indexed"]), (&json!("pending"), &json!(false)));
        assert!(waypost.providers(multihash(cause)).await.is_empty());
    }
}

async fn bad_announces_are_refused_with_the_cause(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let send = async |body: Vec<u8>| Reply::to(waypost.client().put(waypost.ingest_url("/announce")).body(body)).await;
    let head = Chain::new().add("context", &[multihash("hello")]).cid;
    let no_address = Announce { head, publisher: Key::ed25519().peer_id(), addresses: Vec::new() };

    send(no_address.cbor()).await.expect_refusal(400, "address");
    send(vec![0; (1 << 20) + 1]).await.expect_refusal(413, "1 MiB");
    for junk in [Vec::new(), vec![0x81; 100_000], "[".repeat(100_000).into_bytes()] {
        send(junk).await.expect(400);
    }
    send(waypost_testkit::chain::Codec::DagJson.encode(&map([("Cid", Ipld::Null)]))).await.expect(400);
    assert_eq!(waypost.status(head).await["State"], "unknown");
    Reply::to(waypost.client().put(waypost.url("/announce")).body(no_address.cbor())).await.expect(404);
}

async fn a_registration_sets_addresses_and_cannot_be_replayed(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let key = Key::ed25519();
    let (old, new) = ("/ip4/127.0.0.1/tcp/1", "/ip4/127.0.0.1/tcp/2");

    for (sequence, address) in [(1, old), (2, new), (1, old)] {
        waypost.register(key.peer_record(sequence, &[address])).await.expect(200);
    }
    waypost.register(Key::ed25519().peer_record_for(&key, 3, &[old])).await.expect(403);
    waypost.register(b"junk".to_vec()).await.expect(400);

    let provider = waypost.get(&format!("/providers/{}", key.peer_id())).await.expect(200).json();
    assert_eq!(provider["AddrInfo"]["Addrs"], json!([new]));
}

/// Whether an advertisement's status gives a reason with these words.
pub fn says(status: &serde_json::Value, words: &str) -> bool {
    status["Reason"].as_str().is_some_and(|reason| reason.contains(words))
}
