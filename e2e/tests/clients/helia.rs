//! Helia's delegated routing client, with the filters that Helia gives it.

use serde_json::{Value, json};
use waypost_e2e::{Waypost, Wiring, in_both_wirings};
use waypost_testkit::{
    Chain, Key, MockPublisher, SignedPut,
    chain::{GATEWAY, graphsync},
    multihash, raw_cid,
};

use crate::{node, output_of};

in_both_wirings!(helia_finds_providers_and_peers);

async fn helia_finds_providers_and_peers(wiring: Wiring) {
    const TCP: &str = "/ip4/127.0.0.1/tcp/4001";
    const HTTPS: &str = "/dns/localhost/tcp/1/https";
    let waypost = Waypost::start(wiring).await;
    let content = [multihash("content")];

    let node = Key::ed25519();
    let record = SignedPut::new(&node, &content).addresses(&[TCP, "/ip4/127.0.0.1/udp/4001/quic-v1"]);
    waypost.put(&record).await.expect(200);
    let (mut gateway, mut archive) = (Chain::with_key(Key::rsa()), Chain::new());
    gateway.advertise("a").entries(&content).metadata(GATEWAY).addresses(&[HTTPS]).publish();
    archive.advertise("a").entries(&content).metadata(graphsync("piece")).publish();
    for chain in [&gateway, &archive] {
        waypost.sync(&MockPublisher::start(chain).await).await;
    }

    let node_record = json!({"id": node.peer_id(), "addresses": [TCP], "protocols": ["transport-bitswap"]});
    let gateway_record =
        json!({"id": gateway.peer_id(), "addresses": [HTTPS], "protocols": ["transport-ipfs-gateway-http"]});
    let providers = lookup(&waypost, "providers", raw_cid(content[0]).to_string()).await;
    assert!(providers.len() == 2 && providers.contains(&node_record), "{providers:?}");
    assert!(providers.contains(&gateway_record), "{providers:?}");
    assert_eq!(lookup(&waypost, "peers", node.peer_id()).await, [node_record]);
    assert_eq!(lookup(&waypost, "peers", gateway.peer_id()).await, [gateway_record]);

    assert!(lookup(&waypost, "providers", raw_cid(multihash("unknown")).to_string()).await.is_empty());
    assert!(lookup(&waypost, "peers", Key::ed25519().peer_id()).await.is_empty());
}

async fn lookup(waypost: &Waypost, route: &str, key: String) -> Vec<Value> {
    let mut node = node("lookup.ts");
    node.args([&waypost.url(""), route, &key]);
    serde_json::from_str(&output_of(node).await).unwrap()
}
