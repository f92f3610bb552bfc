use base64::{Engine, engine::general_purpose::STANDARD};
use serde_json::json;
use waypost_formats::{Cid, multihash};
use waypost_proto::{
    AdvertisementState, DroppedAddress, ExtendedList, ExtendedMember, GetAdvertisementResponse, Provider, Record,
};

use crate::harness::*;

const ADVERTISEMENT: &str = "bafyreigur6gzxm3ykiol7ywou3iy3obruzs2q7boizj7oznznid34dzc3e";

#[tokio::test]
async fn every_spelling_of_a_key_finds_each_context_with_its_metadata_unchanged() {
    let opaque = Record { context_id: b"a".to_vec(), ..record(PEER, &[0xff, 0xfe], &[TCP]) };
    let edge = Edge::holding(vec![opaque, record(PEER, b"", &[])]);
    let bytes = multihash::of_cid(CID).unwrap();
    let base58 = Cid::try_from(bytes.clone()).unwrap().to_string();
    let results = json!([
        { "ContextID": "YQ==", "Metadata": "//4=", "Provider": { "ID": PEER, "Addrs": [TCP] } },
        { "Provider": { "ID": PEER, "Addrs": [] } },
    ]);

    for key in [
        format!("cid/{CID}"),
        format!("cid/{base58}/"),
        format!("multihash/{base58}"),
        format!("multihash/{}", hex::encode(&bytes)),
    ] {
        let answer = edge.get(&format!("/{key}")).send().await;
        let expected = json!({ "Multihash": STANDARD.encode(&bytes), "ProviderResults": results });
        assert_eq!(answer.json(), json!({ "MultihashResults": [expected] }));
        assert_eq!(answer.header("content-type"), "application/json; charset=utf-8");
    }
    let lines = edge.get(&format!("/cid/{CID}")).header("accept", NDJSON).send().await.text;
    assert_eq!(
        lines.lines().map(|line| line.parse().unwrap()).collect::<Vec<serde_json::Value>>(),
        results.as_array().unwrap()[..]
    );
}

#[tokio::test]
async fn misses_and_bad_requests_have_storetheindexs_statuses() {
    let (edge, lookup) = (Edge::start(), format!("/cid/{CID}"));

    let miss = edge.get(&lookup).send().await;
    assert_eq!((miss.status, miss.header("access-control-allow-origin")), (404, "*"));
    assert!(miss.header("cache-control").contains("max-age=15"));

    edge.get("/cid/nonsense").send().await.assert_error(400, "not a CID");
    edge.get("/multihash/nonsense").send().await.assert_error(400, "not a multihash");
    edge.get("/providers/nonsense").send().await.assert_error(400, "not a peer ID");
    edge.get(&format!("/providers/{PEER}")).send().await.assert_error(404, "not known");
    edge.get(&lookup).header("accept", "text/html").send().await.assert_error(406, "application/json");
    edge.get("/stats").header("accept", NDJSON).send().await.assert_error(406, "application/json");
    edge.public("POST", &lookup).send().await.assert_error(405, "does not take POST");
}

#[tokio::test]
async fn providers_are_described_in_storetheindexs_shape() {
    let edge = Edge::start();
    assert_eq!(edge.get("/providers").send().await.json(), json!([]));
    let members =
        vec![ExtendedMember { peer_id: "x".into(), addresses: vec![QUIC.into()], metadata: vec![0x80, 0x12] }];
    let list =
        |context: &[u8]| ExtendedList { context_id: context.to_vec(), overrides: true, members: members.clone() };
    let full = Provider {
        peer_id: PEER.into(),
        addresses: vec![TCP.into()],
        dropped_addresses: vec![DroppedAddress { address: "/ip6/::".into(), reason: "wildcard".into() }],
        last_advertisement: CID.parse::<Cid>().unwrap().to_bytes(),
        last_advertisement_time: 1_725_833_163_000,
        publisher: "p".into(),
        publisher_address: TCP.into(),
        lag: 2,
        last_error: "refused".into(),
        last_error_time: 1_725_833_163_372,
        extended: vec![list(b""), list(b"deal")],
        ..Provider::default()
    };
    edge.script().providers =
        [vec![full], vec![Provider { peer_id: "bare".into(), ..Provider::default() }; 600]].concat();

    let (listed, metadatas) = (json!([{ "ID": "x", "Addrs": [QUIC] }]), json!(["gBI="]));
    let contextual = json!({ "Override": true, "ContextID": "deal", "Providers": listed, "Metadatas": metadatas });
    let expected = json!({
        "AddrInfo": { "ID": PEER, "Addrs": [TCP] }, "DroppedAddrs": [{ "Addr": "/ip6/::", "Reason": "wildcard" }],
        "LastAdvertisement": { "/": CID }, "LastAdvertisementTime": "2024-09-08T22:06:03Z", "Lag": 2, "FrozenAt": null,
        "Publisher": { "ID": "p", "Addrs": [TCP] }, "LastError": "refused", "LastErrorTime": "2024-09-08T22:06:03.372Z",
        "ExtendedProviders": { "Providers": listed, "Metadatas": metadatas, "Contextual": [contextual] },
    });
    assert_eq!(edge.get(&format!("/providers/{PEER}")).send().await.json(), expected);

    let all = edge.get("/providers/").send().await.json();
    assert_eq!((all.as_array().unwrap().len(), &all[0]), (601, &expected));
    assert_eq!(
        all[600],
        json!({ "AddrInfo": { "ID": "bare", "Addrs": [] }, "LastAdvertisement": null, "FrozenAt": null })
    );
}

#[tokio::test]
async fn stats_count_entries() {
    let stats = Edge::holding(vec![]).get("/stats").send().await.json();
    assert_eq!(stats, json!({ "EntriesEstimate": 1, "EntriesCount": 1 }));
}

#[tokio::test]
async fn an_advertisements_status_has_the_fields_of_its_state() {
    use AdvertisementState::*;
    let edge = Edge::start();
    let (time, reason) = ("2026-01-01T00:00:00.000000Z", format!("x{}", "é".repeat(200)));
    for (state, is_resyncing, own_fields) in [
        (Unknown, false, json!({"State": "unknown"})),
        (Received, false, json!({"State": "pending", "Stage": "received"})),
        (Fetching, false, json!({"State": "pending", "Stage": "fetching"})),
        (Fetching, true, json!({"State": "resyncing"})),
        (Indexed, false, json!({"State": "indexed", "Indexed": true, "IndexedTime": time})),
        (
            Skipped,
            false,
            json!({"State": "skipped", "Skipped": true, "SkippedTime": time, "SkipReason": &reason[..255]}),
        ),
    ] {
        edge.script().advertisement = GetAdvertisementResponse {
            state: state.into(),
            publisher: PEER.into(),
            reason: reason.clone(),
            multihashes: 3,
            ignored_entries: 1,
            next_retry_time: 0,
            finish_time_micros: 1_767_225_600_000_000,
            is_resyncing,
        };

        let answer = edge.ingest("GET", &format!("/sync/status/ad/{ADVERTISEMENT}")).send().await;

        let mut expected = json!({
            "Ad": ADVERTISEMENT, "Indexed": false, "Skipped": false, "Frozen": false, "Reason": reason,
            "Publisher": PEER, "Multihashes": 3, "IgnoredEntries": 1,
        });
        expected.as_object_mut().unwrap().extend(own_fields.as_object().unwrap().clone());
        assert_eq!((answer.json(), answer.header("cache-control")), (expected, "no-store"));
    }
}
