//! Waypost among Go peers: gossip, chains over libp2p, the DHT, Bitswap, and Kubo as an upstream router.

use serde_json::{Value, json};
use waypost_e2e::{
    NameRoute, Program, Reply, User, Waypost, Wiring, eventually_eq, http, in_both_wirings, poll_until, varied_bytes,
};
use waypost_testkit::{Chain, Fault, Key, MockPublisher, NameRecord, SignedPut, chain::Cid, multihash, raw_cid};

use crate::{kubo::Kubo, output_of, tool};

in_both_wirings!(
    go_libipni_gossips_on_every_transport,
    the_graphsync_publisher_is_ingested,
    records_and_names_cross_between_the_dht_and_http,
    the_gateway_reads_kubo_over_bitswap,
);

const TCP: &str = "/ip4/127.0.0.1/tcp/0";
/// The DHT that Kubo serves on a private network.
const LAN: &str = "/ipfs/lan/kad/1.0.0";
const CHUNK: usize = 256 << 10;

async fn go_libipni_gossips_on_every_transport(wiring: Wiring) {
    let listeners = format!("{TCP},{TCP}/ws,/ip4/127.0.0.1/udp/0/quic-v1");
    let waypost = Waypost::builder(wiring).flag("--p2p-listen", listeners).flag("--relay-announces", "true");
    let waypost = waypost.start().await;
    let addresses = waypost.p2p_addresses().await;
    assert_eq!(addresses.len(), 3);

    for address in addresses {
        let mut client = Program::command(tool("libipni-client"));
        client.args(["gossip", &waypost.url(""), &waypost.ingest_url(""), &address]);
        assert_eq!(output_of(client).await, "go-libipni is satisfied\n", "{address}");
    }
}

async fn the_graphsync_publisher_is_ingested(wiring: Wiring) {
    let waypost = Waypost::builder(wiring).flag("--p2p-listen", TCP).start().await;
    let mut command = Program::command(tool("legs-publisher"));
    command.arg(waypost.ingest_url(""));
    let mut publisher = Program::spawn("legs-publisher", command);
    let (peer, log) = (publisher.printed("serving as").await, publisher.log());
    let listed = log.lines().filter_map(|line| line.strip_prefix("multihash "));
    let multihashes = Vec::from_iter(listed.map(|text| hex::decode(text).unwrap()));

    assert_eq!(multihashes.len(), 60);
    for multihash in multihashes {
        assert_eq!(waypost.found(multihash).await[0]["ID"], peer);
    }
}

async fn records_and_names_cross_between_the_dht_and_http(wiring: Wiring) {
    let waypost = Waypost::builder(wiring).flag("--p2p-listen", TCP).flag("--dht-protocol", LAN).start().await;
    let (consenting, silent) = (web_host().await, web_host().await);
    let (kubo, user) = (dht_node(json!([consenting.address(), silent.address()])).await, User::of(&waypost));
    let (peer, uploader) = (kubo.id().await, Key::ed25519());
    consenting.heal();
    consenting.answer_all(Fault::Body(format!("{peer}\n{}\n", uploader.peer_id()).into()));
    join(&kubo, &waypost).await;

    user.write("file", "over the DHT");
    let cid = kubo.run(&["add", "-Q", user.path("file").to_str().unwrap()]).await;
    kubo.run(&["routing", "provide", cid.trim()]).await;
    let provided = cid.trim().parse::<Cid>().unwrap().hash().to_bytes();
    assert_eq!(waypost.found(&provided).await[0]["ID"], peer);
    eventually_eq(async || http_addresses(&waypost.providers(&provided).await), [consenting.address()]).await;
    let closest = waypost.get(&format!("/routing/v1/dht/closest/peers/{}", cid.trim())).await.expect(200).json();
    assert_eq!(closest["Peers"][0]["ID"], peer);

    let (put, advertised) = (multihash("put"), multihash("advertised"));
    let addresses = [consenting.address(), silent.address()];
    waypost.put(&SignedPut::new(&uploader, &[put]).addresses(&[&addresses[0], &addresses[1]])).await.expect(200);
    eventually_eq(async || http_addresses(&providers_through(&kubo, put).await), [consenting.address()]).await;
    // Over HTTP this address is served without consent, but the DHT has the stricter rule.
    let mut chain = Chain::new();
    chain.addresses = vec!["/ip4/127.0.0.1/tcp/4001".into(), silent.address()];
    chain.advertise("a").entries(&[advertised]).publish();
    waypost.sync(&MockPublisher::start(&chain).await).await;
    assert_eq!(http_addresses(&waypost.providers(advertised).await), [silent.address()]);
    assert_eq!(providers_through(&kubo, advertised).await[0]["Addrs"], json!(["/ip4/127.0.0.1/tcp/4001"]));

    let path = format!("/ipfs/{}", cid.trim());
    let name = kubo.run(&["name", "publish", "--quieter", &path]).await;
    assert_eq!(user.run(&["name", "resolve", name.trim()]).await, path);
    for key in [Key::ed25519(), Key::rsa()] {
        let record = NameRecord::new(&key, 1);
        waypost.put_name(NameRoute::Protobuf, &key.peer_cid(), record.v2()).await.expect(200);
        assert_eq!(kubo.run(&["name", "resolve", &key.peer_cid()]).await.trim(), record.value);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_dht_is_asked_and_told_on_request() {
    let (kubo, key) = (dht_node(json!([])).await, Key::ed25519());
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("file");
    std::fs::write(&file, "before Waypost joined").unwrap();
    let cid = kubo.run(&["add", "-Q", file.to_str().unwrap()]).await;
    let path = format!("/ipfs/{}", cid.trim());
    let name = kubo.run(&["name", "publish", "--quieter", "--allow-offline", &path]).await;
    let (other, address) = (dht_node(json!([])).await, kubo.address().await);
    other.run(&["swarm", "connect", &address]).await;
    poll_until("the nodes to meet", async || other.run(&["stats", "dht", "lan"]).await, |table| table.contains("kubo"))
        .await;
    let provided = other.run(&["add", "-Q", "--cid-version=1", file.to_str().unwrap()]).await;
    other.run(&["routing", "provide", provided.trim()]).await;

    let mut waypost = Waypost::builder(Wiring::Serve).flag("--p2p-listen", TCP).flag("--dht-protocol", LAN);
    for (flag, value) in [("--p2p-bootstrap", &*address), ("--dht-lookups", "true"), ("--forward-names", "true")] {
        waypost = waypost.flag(flag, value);
    }
    let mut waypost = waypost.start().await;
    let lookup = format!("/routing/v1/providers/{}", provided.trim());
    let found = poll_until("the DHT", async || waypost.get(&lookup).await, |reply| reply.status == 200).await.json();
    assert_eq!(found["Providers"][0]["ID"], other.id().await);
    let found = waypost.get(&format!("/routing/v1/peers/{}", other.id().await)).await.expect(200).json();
    assert!(other.address().await.starts_with(found["Peers"][0]["Addrs"][0].as_str().unwrap()), "{found}");
    assert_eq!(waypost.command(&["name", "resolve", name.trim()]).await.trim(), path);

    let record = NameRecord::new(&key, 1);
    waypost.put_name(NameRoute::Protobuf, &key.peer_cid(), record.v2()).await.expect(200);
    let stored = format!("/ipns/{}", key.peer_cid());
    // Asked offline, Kubo has only what was put to it.
    poll_until(
        "the forwarded name",
        async || kubo.succeeds(&["--offline", "name", "resolve", &stored]).await,
        |held| *held,
    )
    .await;
    waypost.kill();
    assert_eq!(kubo.run(&["name", "resolve", &stored]).await.trim(), record.value);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_http_only_provider_is_found_through_a_go_dht() {
    let (waypost, kubo) = tokio::join!(Waypost::start(Wiring::Serve), dht_node(json!([])));
    let (user, address) = (User::of(&waypost), kubo.address().await);
    user.write("file", "no IPFS node here");
    let mut command = user.command(&["provide", "file", "--dht", "--dht-protocol", LAN, "--p2p-bootstrap", &address]);
    command.env_remove("WAYPOST_ANNOUNCE_URL");
    let mut provider = Program::spawn("waypost provide", command);
    let link = provider.printed("ipfs://").await;
    let multihash = User::cid_of(&link).parse::<Cid>().unwrap().hash().to_bytes();

    let found = http_addresses(&providers_through(&kubo, &multihash).await);

    assert!(found.len() == 1 && link.contains(&found[0]), "{found:?} is not in {link}");
    assert!(waypost.providers(multihash).await.is_empty());
}

async fn the_gateway_reads_kubo_over_bitswap(wiring: Wiring) {
    let waypost = Waypost::builder(wiring).flag("--p2p-listen", TCP).flag("--gateway", "true").start().await;
    let (kubo, user) = (Kubo::start(&waypost).await, User::of(&waypost));
    user.write("file", varied_bytes(40 * CHUNK + 1));
    let cid = kubo.run(&["add", "-Q", user.path("file").to_str().unwrap()]).await;
    let (cid, hint) = (cid.trim(), format!("{}/tag/bitswap-v1.2.0", kubo.address().await));

    // The ingest listener answers no lookups, so only the hint can help.
    let (link, no_router) = (format!("ipfs://{cid}?provider={hint}"), waypost.ingest_url(""));
    user.run(&["fetch", &link, "-o", "hinted", "--server", &no_router]).await;
    user.assert_same("file", "hinted");
    assert!(user.run(&["uri", "check", &link]).await.starts_with("works"));
    let absent = format!("ipfs://{}?provider={hint}", raw_cid(multihash("absent")));
    user.is_refused(&["fetch", &absent, "--server", &no_router], "the peer does not have it").await;

    waypost.found(cid.parse::<Cid>().unwrap().hash().to_bytes()).await;
    user.run(&["fetch", cid, "-o", "discovered"]).await;
    user.assert_same("file", "discovered");
    user.run(&["fetch", &waypost.url(&format!("/ipfs/{cid}")), "-o", "assisted", "--server", &no_router]).await;
    user.assert_same("file", "assisted");
}

#[tokio::test(flavor = "multi_thread")]
async fn kubo_answers_as_an_upstream() {
    let (kubo, writer) = tokio::join!(dht_node(json!([])), dht_node(json!([])));
    writer.run(&["swarm", "connect", &kubo.address().await]).await;
    poll_until(
        "the nodes to meet",
        async || writer.run(&["stats", "dht", "lan"]).await,
        |table| table.contains("kubo"),
    )
    .await;
    let waypost = Waypost::builder(Wiring::Serve).flag("--upstream", kubo.gateway()).start().await;
    let (user, peer) = (User::of(&waypost), writer.id().await);
    user.write("file", varied_bytes(3 * CHUNK));
    let cid = writer.run(&["add", "-Q", user.path("file").to_str().unwrap()]).await;
    writer.run(&["routing", "provide", cid.trim()]).await;
    let path = format!("/ipfs/{}", cid.trim());
    let name = writer.run(&["name", "publish", "--quieter", &path]).await;

    assert_eq!(waypost.found(cid.trim().parse::<Cid>().unwrap().hash().to_bytes()).await[0]["ID"], peer);
    assert_eq!(waypost.get(&format!("/routing/v1/peers/{peer}")).await.expect(200).json()["Peers"][0]["ID"], peer);
    assert_eq!(user.run(&["name", "resolve", name.trim()]).await, path);
    user.run(&["fetch", cid.trim(), "-o", "copy"]).await;
    user.assert_same("file", "copy");
}

/// A Kubo whose only router is the DHT, and which offers `/routing/v1` on its gateway.
async fn dht_node(extra_addresses: Value) -> Kubo {
    Kubo::with(json!({
        "Routing": {"Type": "dht"},
        "Addresses": {"AppendAnnounce": extra_addresses},
        "Gateway": {"ExposeRoutingAPI": true},
        // The default provider works in the background, and these tests need to know when it is done.
        "Provide": {"DHT": {"SweepEnabled": false}},
    }))
    .await
}

async fn join(kubo: &Kubo, waypost: &Waypost) {
    kubo.run(&["swarm", "connect", &waypost.p2p_addresses().await[0]]).await;
    let table = async || kubo.run(&["stats", "dht", "lan"]).await;
    poll_until("Waypost in Kubo's table", table, |table| table.contains("waypost/")).await;
}

async fn web_host() -> MockPublisher {
    let host = MockPublisher::start(&Chain::new()).await;
    host.answer_all(Fault::Status(404));
    host
}

async fn providers_through(kubo: &Kubo, multihash: impl AsRef<[u8]>) -> Vec<Value> {
    let url = format!("{}/routing/v1/providers/{}", kubo.gateway(), raw_cid(multihash));
    let reply = Reply::to(http().get(url).header("accept", "application/json")).await.expect(200).json();
    reply["Providers"].as_array().cloned().unwrap_or_default()
}

fn http_addresses(records: &[Value]) -> Vec<String> {
    let addresses = records.iter().flat_map(|record| record["Addrs"].as_array().into_iter().flatten());
    addresses.filter_map(Value::as_str).filter(|address| address.ends_with("/http")).map(Into::into).collect()
}
