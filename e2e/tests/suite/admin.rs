//! The admin API and `waypost admin`, and the sync status that publishers read.

use serde_json::{Value, json};
use waypost_e2e::{Reply, Service, Waypost, Wiring, eventually_eq, in_both_wirings, poll_until};
use waypost_testkit::{Chain, Fault, Key, MockPublisher, SignedPut, multihash, multihashes};

use crate::announces::says;

in_both_wirings!(
    a_token_is_needed_once_it_is_set,
    without_a_token_web_pages_are_kept_out,
    sync_adds_a_publisher_and_resync_applies_what_was_skipped,
    skip_gets_a_chain_past_failing_entries_and_past_a_hole,
    purge_deletes_one_peer_which_can_then_start_afresh,
    recheck_asks_a_host_again_at_once,
    import_moves_over_from_another_indexer,
    sync_status_follows_a_sync_in_storetheindexs_shapes,
    a_caller_can_wait_on_an_advertisement,
);

async fn a_token_is_needed_once_it_is_set(wiring: Wiring) {
    let waypost = Waypost::builder(wiring).flag("--admin-token", "secret\n").start().await;
    let get = |path| waypost.client().get(waypost.admin_url(Service::Edge, path));

    assert!(waypost.command_error(&["admin", "status"]).await.contains("--admin-token"));
    Reply::to(get("/admin/v1/status").bearer_auth("wrong")).await.expect(401);
    assert!(waypost.command(&["admin", "status", "--admin-token", "secret"]).await.contains("Publishers  0"));
    for open in ["/metrics", "/ready", "/openapi.json"] {
        Reply::to(get(open)).await.expect(200);
    }
    Reply::to(waypost.client().get(waypost.url("/admin/v1/status")).bearer_auth("secret")).await.expect(404);
}

async fn without_a_token_web_pages_are_kept_out(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let status = || waypost.client().get(waypost.admin_url(Service::Edge, "/admin/v1/status"));

    assert_eq!(Reply::to(status()).await.expect(200).header("access-control-allow-origin"), "");
    Reply::to(status().header("origin", "https://example.com")).await.expect(403);
    Reply::to(status().header("host", "rebound.example.com:3002")).await.expect(403);
}

async fn sync_adds_a_publisher_and_resync_applies_what_was_skipped(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let (mut chain, provider) = (Chain::new(), Key::ed25519());
    chain.add("own", &[multihash("own")]);
    chain.add("removed", &[multihash("removed")]);
    chain.remove("removed");
    chain.advertise("other").provider(provider.peer_id()).entries(&[multihash("delegated")]).publish();
    let (peer, publisher) = (chain.peer_id(), MockPublisher::start(&chain).await);
    let all = ["own", "delegated", "removed"].map(multihash);

    assert!(waypost.command_error(&["admin", "sync", &peer]).await.contains("give its address"));
    assert!(waypost.command_error(&["admin", "resync", &peer]).await.contains("not known"));
    let url = format!("http://127.0.0.1:{}/", publisher.port());
    assert!(waypost.command(&["admin", "sync", &peer, &url]).await.contains("up to date"));
    assert_eq!(waypost.count_missing(&all).await, 2);

    waypost.command(&["admin", "publisher", &provider.peer_id(), &peer]).await;
    waypost.command(&["admin", "resync", &peer]).await;
    assert_eq!((waypost.count_missing(&all[..2]).await, waypost.count_missing(&all[2..]).await), (0, 1));
    assert_eq!(waypost.results(all[0]).await.len(), 1);
}

async fn skip_gets_a_chain_past_failing_entries_and_past_a_hole(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let mut chain = Chain::new();
    let [hole, failing, last] = ["hole", "failing", "last"].map(|content| chain.add(content, &[multihash(content)]));
    chain.store.remove(&hole.cid);
    let publisher = MockPublisher::start(&chain).await;
    publisher.fail(failing.blocks[0], Fault::Status(500));
    waypost.announce(&publisher).await;

    for (stuck, words) in [(hole.cid, "HTTP 404"), (failing.cid, "HTTP 500")] {
        let status = poll_until(words, async || waypost.status(stuck).await, |status| says(status, words)).await;
        assert!(status["NextRetry"].is_string());
        waypost.command(&["admin", "skip", &stuck.to_string()]).await;
    }

    waypost.found(multihash("last")).await;
    assert!(says(&waypost.status(failing.cid).await, "the operator skipped it"));
    assert!(waypost.command_error(&["admin", "skip", &last.cid.to_string()]).await.contains("already done"));
}

async fn purge_deletes_one_peer_which_can_then_start_afresh(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let (mut chain, mut bystander) = (Chain::new(), Chain::new());
    let contents = ["advertised", "put"].map(multihash);
    chain.add("context", &contents[..1]);
    bystander.add("context", &contents);
    let publisher = MockPublisher::start(&chain).await;
    waypost.sync(&publisher).await;
    waypost.sync(&MockPublisher::start(&bystander).await).await;
    waypost.put(&SignedPut::new(&chain.key, &contents[1..])).await.expect(200);

    assert!(waypost.command(&["admin", "purge", &chain.peer_id()]).await.contains("is purged"));

    for content in contents {
        assert_eq!(waypost.provider_ids(content).await, [bystander.peer_id()]);
    }
    waypost.explained(chain.peer_id(), "never-announced").await;
    waypost.put(&SignedPut::new(&chain.key, &[multihash("other")])).await.expect(200);
    waypost.sync(&publisher).await;
    assert_eq!((waypost.provider_ids(contents[0]).await.len(), waypost.provider_ids(contents[1]).await.len()), (2, 1));
}

async fn recheck_asks_a_host_again_at_once(wiring: Wiring) {
    let (waypost, key, host) =
        (Waypost::start(wiring).await, Key::ed25519(), MockPublisher::start(&Chain::new()).await);
    let addresses = async || waypost.providers(multihash("hello")).await[0]["Addrs"].take();
    waypost.put(&SignedPut::new(&key, &[multihash("hello")]).addresses(&[&host.address()])).await.expect(200);
    poll_until(
        "a refusal",
        async || waypost.explained(key.peer_id(), "no-consent").await,
        |finding| finding["Text"].to_string().contains("404"),
    )
    .await;

    for (answer, served) in
        [(Fault::Body(key.peer_id().into()), json!([host.address()])), (Fault::Status(404), json!([]))]
    {
        host.answer_all(answer);
        waypost.command(&["admin", "recheck", &format!("http://127.0.0.1:{}", host.port())]).await;
        eventually_eq(addresses, served).await;
    }
}

async fn import_moves_over_from_another_indexer(wiring: Wiring) {
    let (old, new) =
        (Waypost::builder(wiring).flag("--allow-any-publisher", "true").start().await, Waypost::start(wiring).await);
    let (mut own, mut delegate) = (Chain::new(), Chain::new());
    own.add("context", &[multihash("own")]);
    delegate.advertise("context").provider(Key::ed25519().peer_id()).entries(&[multihash("delegated")]).publish();
    let publishers = [MockPublisher::start(&own).await, MockPublisher::start(&delegate).await];
    for publisher in &publishers {
        old.sync(publisher).await;
    }
    old.put(&SignedPut::new(&Key::ed25519(), &[multihash("put")])).await.expect(200);

    let report = new.command(&["admin", "import", &old.url("/providers"), "--trust-publishers"]).await;

    assert!(report.contains("being synced: 2") && report.contains("an address: 1"), "{report}");
    eventually_eq(async || new.count_missing(&["own", "delegated"].map(multihash)).await, 0).await;

    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, format!("\u{feff}{}\r\n", old.get("/providers").await.text)).unwrap();
    let from_file = ["admin", "import", file.path().to_str().unwrap()];
    assert!(new.command(&from_file).await.contains("--trust-publishers"));

    let on_libp2p = json!({"ID": Key::ed25519().peer_id(), "Addrs": ["/ip4/127.0.0.1/tcp/1"]});
    std::fs::write(&file, json!([{"AddrInfo": on_libp2p, "Publisher": on_libp2p}]).to_string()).unwrap();
    assert!(new.command(&from_file).await.contains("being synced: 1"));
    new.explained(on_libp2p["ID"].as_str().unwrap(), "sync-failing").await;
}

async fn sync_status_follows_a_sync_in_storetheindexs_shapes(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let mut chain = Chain::new();
    let path = format!("/sync/status/{}", chain.peer_id());
    let get = async |path: &str| Reply::to(waypost.client().get(waypost.ingest_url(path))).await;
    let until =
        async |what, wanted: fn(&Value) -> bool| poll_until(what, async || get(&path).await.json(), wanted).await;
    get("/sync/status").await.expect(204);
    get(&path).await.expect(204);
    get("/sync/status/nobody").await.expect(400);

    let first = chain.add("first", &multihashes("first", 3));
    chain.advertise("bad").bad_signature().publish();
    let last = chain.add("last", &multihashes("last", 2));
    let publisher = MockPublisher::start(&chain).await;
    publisher.fail(first.cid, Fault::Status(503));
    waypost.announce(&publisher).await;
    let status = until("a failing scan", |status| status["Scan"]["Error"].is_string()).await;
    assert_eq!(
        [&status["Scan"]["AdsScanned"], &status["Scan"]["Ongoing"], &status["State"]],
        [&json!(2), &json!(true), &json!("failing")]
    );
    assert_eq!(
        [&status["Scan"]["HeadAd"], &status["Scan"]["CurrentAd"]],
        [&json!(last.cid.to_string()), &json!(first.cid.to_string())]
    );
    assert!(says(&status, "HTTP 503") && status["NextRetry"].is_string() && status["Processing"].is_null());

    publisher.fail(last.blocks[0], Fault::Stall);
    publisher.stop_failing(first.cid);
    let processing = until("processing", |status| status["Processing"]["AdsProcessed"] == 2).await["Processing"].take();
    assert_eq!([&processing["AdsTotal"], &processing["AdsLeft"], &processing["ErrorCount"]], [3, 1, 1]);

    publisher.heal();
    let status = until("the end", |status| status["State"] == "up-to-date").await;
    assert_eq!(status["Provider"], chain.peer_id());
    assert_eq!(
        [
            &status["ScanHistory"][0]["AdsScanned"],
            &status["DownloadHistory"][0]["MultihashCount"],
            &status["DownloadHistory"][0]["EntryChunkCount"]
        ],
        [3, 5, 2]
    );
    assert!(status["ProcessingHistory"][0]["EndTime"].is_string() && status["Processing"].is_null());

    for content in multihashes("more", 11) {
        chain.add(content, &[content]);
        waypost.sync(&publisher).await;
    }
    assert_eq!(get("/sync/status").await.json()[chain.peer_id()]["ScanHistory"].as_array().unwrap().len(), 10);
}

async fn a_caller_can_wait_on_an_advertisement(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let mut chain = Chain::new();
    let published = chain.add("context", &[multihash("hello")]);
    let publisher = MockPublisher::start(&chain).await;
    let wait = async |time| {
        Reply::to(waypost.client().get(waypost.ingest_url(&format!("/sync/status/ad/{}?wait={time}", published.cid))))
            .await
    };
    wait("61s").await.expect_refusal(400, "60s");
    assert_eq!(wait("100ms").await.json()["State"], "unknown");

    let announce_later = async {
        tokio::time::sleep(std::time::Duration::from_millis(300)).await;
        waypost.announce(&publisher).await;
    };
    let (status, ()) = tokio::join!(wait("60s"), announce_later);

    assert_eq!(status.json()["State"], "indexed");
}
