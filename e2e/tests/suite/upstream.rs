//! Other routers behind this one.

use std::time::Duration;

use serde_json::{Value, json};
use waypost_e2e::{Builder, NameRoute, Port, Reply, Waypost, Wiring, eventually, eventually_eq, in_both_wirings};
use waypost_testkit::{Chain, Fault, Key, MockPublisher, NameRecord, SignedPut, Target, multihash, raw_cid};

in_both_wirings!(upstream_records_follow_local_ones_once_each, names_are_fetched_refreshed_and_forwarded);

fn behind(wiring: Wiring, upstream: &str) -> Builder {
    Waypost::builder(wiring).flag("--upstream", upstream)
}

fn lookup(label: &str) -> String {
    format!("/routing/v1/providers/{}", raw_cid(multihash(label)))
}

fn ids(records: &[Value]) -> Vec<&str> {
    records.iter().map(|record| record["ID"].as_str().unwrap()).collect()
}

/// A router that gives one answer to everything.
async fn scripted(answer: Fault) -> (MockPublisher, String) {
    let router = MockPublisher::start(&Chain::new()).await;
    router.answer_all(answer);
    let url = format!("http://127.0.0.1:{}", router.port());
    (router, url)
}

async fn upstream_records_follow_local_ones_once_each(wiring: Wiring) {
    let upstream = Waypost::start(Wiring::Serve).await;
    let waypost = behind(wiring, &format!("{},{}", upstream.url(""), upstream.url("/routing/v1/"))).start().await;
    let [here, both, there] = [(); 3].map(|()| Key::ed25519());
    let record = |key, labels: &[&str]| SignedPut::new(key, &Vec::from_iter(labels.iter().map(multihash)));
    for (router, record) in [(&waypost, record(&here, &["a"])), (&waypost, record(&both, &["a"]))] {
        router.put(&record).await.expect(200);
    }
    for record in [record(&both, &["a"]), record(&there, &["a", "b"])] {
        upstream.put(&record).await.expect(200);
    }

    let streamed = waypost.stream(&lookup("a")).await.expect(200).lines();
    assert_eq!((streamed.len(), ids(&streamed)[2]), (3, &*there.peer_id()));
    assert_eq!(waypost.providers(multihash("b")).await, upstream.providers(multihash("b")).await);
    let peer = waypost.get(&format!("/routing/v1/peers/{}", there.peer_id())).await.expect(200).json();
    assert_eq!(peer["Peers"][0]["ID"], there.peer_id());
    assert!(waypost.stream(&format!("{}?filter-addrs=webtransport", lookup("b"))).await.expect(200).lines().is_empty());
    assert!(waypost.get(&lookup("nowhere")).await.expect(200).header("cache-control").contains("max-age=15"));

    waypost.command(&["admin", "block", &there.peer_id()]).await;
    waypost.gone(multihash("b")).await;
}

#[tokio::test]
async fn a_silent_upstream_delays_no_local_hit() {
    let (_router, url) = scripted(Fault::Stall).await;
    // A reply that waited for the upstream would outlast the test.
    let waypost = behind(Wiring::Serve, &url).flag("--upstream-timeout", "1h").start().await;
    let key = Key::ed25519();
    waypost.put(&SignedPut::new(&key, &[multihash("a")])).await.expect(200);
    waypost.put_name(NameRoute::Protobuf, &key.peer_cid(), NameRecord::new(&key, 1).v2()).await.expect(200);

    let whole = waypost.get(&lookup("a")).await.expect(200);
    assert_eq!(whole.json()["Providers"][0]["ID"], key.peer_id());
    assert!(whole.header("cache-control").contains("max-age=15"), "it may lack something");
    let request = waypost.client().get(waypost.url(&lookup("a"))).header("accept", "application/x-ndjson");
    let first_line = request.send().await.unwrap().chunk().await.unwrap().unwrap();
    assert_eq!(serde_json::from_slice::<Value>(&first_line).unwrap()["ID"], key.peer_id());
    assert!(waypost.name_record(NameRoute::Protobuf, &key.peer_cid()).await.is_some());
    waypost.get(&format!("/routing/v1/peers/{}", key.peer_id())).await.expect(200);
}

#[tokio::test]
async fn a_failed_lookup_is_no_cacheable_miss() {
    let (router, url) = scripted(Fault::Status(404)).await;
    let waypost = behind(Wiring::Serve, &url).flag("--upstream-timeout", "3s").start().await;
    let name = Key::ed25519().peer_cid();
    let paths = [lookup("a"), format!("/routing/v1/peers/{name}"), format!("/routing/v1/ipns/{name}")];
    waypost.get(&paths[0]).await.expect(200);

    for fault in [Fault::Status(500), Fault::Status(429), Fault::Stall] {
        router.answer_all(fault);
        let replies = futures::future::join_all(paths.iter().map(|path| waypost.get(path))).await;
        for reply in replies.into_iter().chain([waypost.stream(&paths[0]).await]) {
            assert_eq!(reply.expect(502).header("cache-control"), "no-store");
        }
    }
    router.answer_all(Fault::Body("<html>a captive portal</html>".into()));
    waypost.get(&paths[0]).await.expect(502);
}

#[tokio::test]
async fn an_upstreams_records_pass_this_routers_rules() {
    let (good, old) = (Key::ed25519().peer_id(), Key::ed25519().peer_id());
    let records = json!({"Providers": [
        {"Schema": "peer", "ID": "no peer"},
        {"Schema": "other", "ID": good},
        7,
        {"Schema": "peer", "ID": good, "Addrs": ["/ip4/10.0.0.1/tcp/1", "junk", "/ip4/127.0.0.1/tcp/1"], "Protocols": null},
        {"Schema": "bitswap", "Protocol": "transport-bitswap", "ID": old, "Addrs": []},
    ]});
    let (router, url) = scripted(Fault::Body(records.to_string().into())).await;
    let rules = tempfile::tempdir().unwrap();
    std::fs::write(rules.path().join("a.deny"), format!("/ipfs/{}\n", raw_cid(multihash("denied")))).unwrap();
    let waypost = behind(Wiring::Serve, &url).flag("--policy-dir", rules.path()).start().await;

    let expected = [
        json!({"Schema": "peer", "ID": good, "Addrs": ["/ip4/127.0.0.1/tcp/1"], "Protocols": []}),
        json!({"Schema": "peer", "ID": old, "Addrs": [], "Protocols": ["transport-bitswap"]}),
    ];
    assert_eq!(waypost.stream(&lookup("a")).await.expect(200).lines(), expected);
    waypost.gone(multihash("denied")).await;
    let asked = router.fetches(Target::Everything);
    assert!(waypost.providers(multihash("denied")).await.is_empty() && router.fetches(Target::Everything) == asked);
}

#[tokio::test]
async fn two_routers_that_name_each_other_do_not_loop() {
    let port = Port::reserve();
    let one = behind(Wiring::Serve, &port.url()).flag("--forward-names", "true").start().await;
    let mut command = waypost_e2e::Program::command(waypost_e2e::binary());
    let database = waypost_testkit::TestDatabase::empty().await;
    command.args(["serve", "--forward-names", "--listen", &port.address(), "--upstream", &one.url("")]);
    command.args(["--ingest-listen", "127.0.0.1:0", "--admin-listen", "127.0.0.1:0", "--database-url", database.url()]);
    let mut other = waypost_e2e::Program::spawn("the other router", command);
    other.printed("is ready").await;
    let key = Key::ed25519();
    one.put(&SignedPut::new(&key, &[multihash("a")])).await.expect(200);

    assert_eq!(one.get(&lookup("nowhere")).await.expect(200).json(), json!({"Providers": []}));
    let metrics = Reply::to(one.client().get(one.admin_url(waypost_e2e::Service::Edge, "/metrics"))).await.text;
    let asked = Vec::from_iter(metrics.lines().filter(|line| line.starts_with("waypost_upstream_lookups_total")));
    assert!(asked.len() == 1 && asked[0].ends_with(" 1"), "{asked:?}");
    let through_other = Reply::to(one.client().get(port.url() + &lookup("a"))).await.expect(200).json();
    assert_eq!(ids(through_other["Providers"].as_array().unwrap()), [key.peer_id()]);
    assert_eq!(one.name_record(NameRoute::Protobuf, &key.peer_cid()).await, None);
}

async fn names_are_fetched_refreshed_and_forwarded(wiring: Wiring) {
    let mut upstream = Waypost::start(Wiring::Serve).await;
    let waypost = behind(wiring, &upstream.url("")).flag("--forward-names", "true").start().await;
    let (theirs, ours) = (Key::ed25519(), Key::ed25519());
    for sequence in [1, 2] {
        let record = NameRecord::new(&theirs, sequence).v2();
        upstream.put_name(NameRoute::Protobuf, &theirs.peer_cid(), record.clone()).await.expect(200);
        eventually_eq(async || waypost.name_record(NameRoute::Protobuf, &theirs.peer_cid()).await, Some(record)).await;
    }

    upstream.kill();
    let record = NameRecord::new(&ours, 1);
    waypost.put_name(NameRoute::Json, &ours.peer_cid(), record.json_with(&record.v2())).await.expect(200);
    tokio::time::sleep(Duration::from_millis(200)).await;
    upstream.restart().await;
    eventually("the name to be forwarded", async || {
        upstream.name_record(NameRoute::Protobuf, &ours.peer_cid()).await == Some(record.v2())
    })
    .await;
}

#[tokio::test]
async fn a_forged_name_from_upstream_is_never_served() {
    let (owner, forger) = (Key::ed25519(), Key::ed25519());
    let forged = NameRecord::new(&forger, 9).v2();
    let answer = async move || ([("content-type", NameRoute::Protobuf.media_type())], forged);
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(async { axum::serve(listener, axum::Router::new().fallback(answer)).await });
    let waypost = behind(Wiring::Serve, &url).start().await;

    waypost.get(&NameRoute::Protobuf.path(&owner.peer_cid())).await.expect(502);
    assert!(waypost.name_record(NameRoute::Protobuf, &forger.peer_cid()).await.is_some());
}
