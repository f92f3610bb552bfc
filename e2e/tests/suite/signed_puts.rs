//! `PUT /routing/v1/providers`.

use std::time::Duration;

use serde_json::json;
use waypost_e2e::{Reply, Waypost, Wiring, in_both_wirings};
use waypost_testkit::{Chain, Key, MockPublisher, SignedPut, chain::DEFAULT_ADDRESS, multihash, multihashes};

const HOUR: Duration = Duration::from_hours(1);

in_both_wirings!(
    an_accepted_record_is_found_at_once_and_survives_a_crash,
    the_signature_covers_the_bytes_received,
    malformed_requests_are_told_from_unprocessable_ones,
    a_request_is_all_or_nothing,
    a_record_expires_unless_it_is_renewed,
    a_replay_changes_nothing,
    rsa_and_ecdsa_peers_need_a_key_learned_earlier,
    wildcards_are_dropped_and_reported,
    known_addresses_come_back_unchanged,
);

async fn an_accepted_record_is_found_at_once_and_survives_a_crash(wiring: Wiring) {
    let mut waypost = Waypost::start(wiring).await;
    for (key, path) in [(Key::ed25519(), "/routing/v1/providers/"), (Key::secp256k1(), "/routing/v1/providers")] {
        let content = multihash(path);
        let request = waypost.client().put(waypost.url(path)).body(SignedPut::new(&key, &[content, content]).body());

        let reply = Reply::to(request).await.expect(200).json();

        let lifetime = (48 * HOUR).as_nanos() as u64;
        let result = json!({"Schema": "bitswap", "Protocol": "transport-bitswap", "AdvisoryTTL": lifetime});
        assert_eq!(reply, json!({"ProvideResults": [result]}));
        let records = waypost.providers(content).await;
        assert_eq!(records.len(), 1);
        assert_eq!(records[0]["ID"], key.peer_id());
        assert_eq!(records[0]["Protocols"], json!(["transport-bitswap"]));
        assert_eq!(waypost.results(content).await[0]["Provider"]["Addrs"], json!([DEFAULT_ADDRESS]));
    }

    waypost.put(&SignedPut::new(&Key::ed25519(), &[multihash("last")])).await.expect(200);
    waypost.kill();
    waypost.restart().await;
    assert_eq!(waypost.providers(multihash("last")).await.len(), 1);
}

async fn the_signature_covers_the_bytes_received(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let (key, content) = (Key::ed25519(), multihash("content"));
    let record = SignedPut::new(&key, &[content]);

    let readdressed = record.body().replace("/tcp/4001", "/tcp/4002");
    let respaced = record.body().replace(r#""Keys":"#, r#""Keys": "#);
    let by_another = SignedPut { signer: Key::ed25519(), ..record.clone() }.body();
    for body in [readdressed, respaced, by_another] {
        waypost.put_body(body).await.expect_refusal(403, "signature");
    }
    assert!(waypost.providers(content).await.is_empty());
    assert_eq!(waypost.get(&format!("/routing/v1/peers/{}", key.peer_id())).await.json(), json!({"Peers": []}));

    let by_hand = SignedPut { peer_id: key.peer_cid(), ..record }.payload().replace(',', " ,\r\n\t");
    waypost.put_body(SignedPut::body_signing([(&key, by_hand)])).await.expect(200);
    assert_eq!(waypost.provider_ids(content).await, [key.peer_id()]);
}

async fn malformed_requests_are_told_from_unprocessable_ones(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let key = Key::ed25519();
    let record = SignedPut::new(&key, &[multihash("content")]);
    let without_timestamp = record.payload().replace("Timestamp", "Other");
    let tomorrow = record.timestamp + (24 * HOUR).as_millis();

    for (body, status, words) in [
        ("not JSON".into(), 400, "JSON"),
        ("{}".into(), 400, "Providers"),
        (SignedPut { keys: vec!["no CID".into()], ..record.clone() }.body(), 400, "CID"),
        (SignedPut { peer_id: "nobody".into(), ..record.clone() }.body(), 400, "peer ID"),
        (SignedPut::body_signing([(&key, without_timestamp)]), 400, "Timestamp"),
        (record.body().replace(r#""Schema":"bitswap""#, r#""Schema":"other""#), 422, "Schema"),
        (record.clone().aged(49 * HOUR).body(), 422, "expired"),
        (SignedPut { timestamp: tomorrow, ..record.clone() }.body(), 422, "future"),
    ] {
        waypost.put_body(body).await.expect_refusal(status, words);
    }
    assert!(waypost.providers(multihash("content")).await.is_empty());
}

async fn a_request_is_all_or_nothing(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let content = multihashes("content", 2);
    let [first, second] = [0, 1].map(|n| SignedPut::new(&Key::ed25519(), &[content[n]]));

    let forged = SignedPut { signer: Key::ed25519(), ..second.clone() };
    for (bad, status) in [(forged, 403), (second.clone().aged(49 * HOUR), 422)] {
        waypost.put_body(SignedPut::body_of(&[first.clone(), bad])).await.expect_refusal(status, "Providers[1]");
        assert_eq!(waypost.count_missing(&content).await, 2);
    }

    let reply = waypost.put_body(SignedPut::body_of(&[first, second])).await.expect(200).json();
    assert_eq!(reply["ProvideResults"].as_array().unwrap().len(), 2);
    assert_eq!(waypost.count_missing(&content).await, 0);
}

async fn a_record_expires_unless_it_is_renewed(wiring: Wiring) {
    let waypost = Waypost::builder(wiring).flag("--max-record-lifetime", "1h").start().await;
    let (key, lapsing, renewed) = (Key::ed25519(), multihash("lapsing"), multihash("renewed"));
    let nearly_over = SignedPut::new(&key, &[lapsing, renewed]).aged(HOUR - Duration::from_secs(8));

    let reply = waypost.put(&nearly_over).await.expect(200).json();
    assert_eq!(waypost.provider_ids(lapsing).await, [key.peer_id()]);
    assert_eq!(reply["ProvideResults"][0]["AdvisoryTTL"], HOUR.as_nanos() as u64);
    waypost.put(&SignedPut::new(&key, &[renewed])).await.expect(200);
    // Sent again, the older record must not shorten the renewal.
    waypost.put(&nearly_over).await.expect(200);

    waypost.gone(lapsing).await;
    assert_eq!(waypost.provider_ids(renewed).await, [key.peer_id()]);
    waypost.put(&nearly_over).await.expect_refusal(422, "expired");
}

async fn a_replay_changes_nothing(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let (key, content) = (Key::ed25519(), multihash("content"));
    let old = SignedPut::new(&key, &[content]).addresses(&["/dns/old.example.com/tcp/1"]).aged(HOUR);
    let new = SignedPut::new(&key, &[multihash("other")]).addresses(&["/dns/new.example.com/tcp/1"]);

    for (record, served) in [(&old, &old), (&new, &new), (&old, &new)] {
        waypost.put(record).await.expect(200);
        assert_eq!(waypost.providers(content).await[0]["Addrs"], json!(served.addresses));
    }
}

async fn rsa_and_ecdsa_peers_need_a_key_learned_earlier(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    for (key, registers) in [(Key::rsa(), true), (Key::rsa(), false), (Key::ecdsa(), true), (Key::ecdsa(), false)] {
        let content = multihash(key.peer_id());
        let record = SignedPut::new(&key, &[content]);
        waypost.put(&record).await.expect_refusal(403, "public key");

        if registers {
            waypost.register(key.peer_record(1, &[DEFAULT_ADDRESS])).await.expect(200);
        } else {
            let mut chain = Chain::with_key(key.clone());
            chain.add("context", &[multihash("advertised")]);
            waypost.sync(&MockPublisher::start(&chain).await).await;
        }

        waypost.put(&SignedPut { signer: Key::ecdsa(), ..record.clone() }).await.expect_refusal(403, "signature");
        waypost.put(&record).await.expect(200);
        assert_eq!(waypost.provider_ids(content).await, [key.peer_id()]);
    }
}

async fn wildcards_are_dropped_and_reported(wiring: Wiring) {
    const REAL: &str = "/dns/node.example.com/tcp/4001";
    let waypost = Waypost::start(wiring).await;
    let unusable = ["/ip4/0.0.0.0/tcp/4001", "/ip6/::/udp/4001/quic-v1", "/ip4/192.168.0.2/tcp/4001"];

    for served in [&[][..], &[REAL]] {
        let (key, content) = (Key::ed25519(), multihash([served.len() as u8]));
        let record = SignedPut::new(&key, &[content]).addresses(&[&unusable, served].concat());

        let reply = waypost.put(&record).await.expect(200).text;

        assert_eq!(waypost.providers(content).await[0]["Addrs"], json!(served));
        let peer = waypost.get(&format!("/routing/v1/peers/{}", key.peer_id())).await.json();
        assert_eq!(peer["Peers"][0]["Addrs"], json!(served));
        assert!(unusable.iter().all(|address| reply.contains(address)) && !reply.contains(REAL), "{reply}");
    }
}

async fn known_addresses_come_back_unchanged(wiring: Wiring) {
    const HASH: &str = "certhash/uEiDDq4_xNyDorZBH3TlGazyJdOWSwvo4PUo5YHFMrvDE8g";
    let waypost = Waypost::start(wiring).await;
    let known: [&str; 4] = [
        "/ip4/127.0.0.1/tcp/4001",
        "/dns4/node.example.com/tcp/443/tls/ws",
        &format!("/ip4/127.0.0.1/udp/4001/webrtc-direct/{HASH}"),
        &format!("/ip6/::1/udp/4001/quic-v1/webtransport/{HASH}/{HASH}"),
    ];
    let unknown = "/ip4/127.0.0.1/carrier-pigeon/7";
    let record = SignedPut::new(&Key::ed25519(), &[multihash("content")]).addresses(&[&known[..], &[unknown]].concat());

    let reply = waypost.put(&record).await.expect(200);

    assert!(reply.text.contains(unknown), "{reply:?}");
    assert_eq!(waypost.providers(multihash("content")).await[0]["Addrs"], json!(known));
}
