//! The status of advertisements as Curio asks for it, on the public listener.

use serde_json::{Value, json};
use waypost_e2e::{Reply, Waypost, Wiring, in_both_wirings};
use waypost_testkit::{Chain, MockPublisher, multihash, raw_cid};

in_both_wirings!(only_what_is_findable_reads_as_indexed, a_batch_is_answered_in_order_and_within_limits);

async fn post(waypost: &Waypost, body: impl Into<reqwest::Body>) -> Reply {
    Reply::to(waypost.client().post(waypost.url("/sync/status/ad")).body(body)).await
}

async fn only_what_is_findable_reads_as_indexed(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let mut chain = Chain::new();
    let [gone, there] = ["gone", "there"].map(|content| chain.add(content, &[multihash(content)]));
    chain.store.remove(&gone.blocks[0]);
    let publisher = MockPublisher::start(&chain).await;
    waypost.sync(&publisher).await;
    assert_eq!(waypost.status(gone.cid).await["Indexed"], false);
    let ask = async |cid| waypost.get(&format!("/sync/status/ad/{cid}")).await;
    let is_time = |time: &Value| time.as_str().is_some_and(|time| time.len() == 27 && time.ends_with('Z'));

    let skipped = ask(gone.cid).await.expect(200).json();
    assert_eq!([&skipped["Indexed"], &skipped["Skipped"], &skipped["Frozen"]], [false, true, false]);
    assert!(is_time(&skipped["SkippedTime"]) && skipped["SkipReason"].as_str().unwrap().contains("HTTP 404"));

    let reply = ask(there.cid).await;
    assert_eq!(reply.header("access-control-allow-origin"), "*");
    assert!(reply.json()["Indexed"] == true && is_time(&reply.json()["IndexedTime"]), "{reply:?}");

    ask(raw_cid(multihash("there"))).await.expect_refusal(400, "/cid/");
}

async fn a_batch_is_answered_in_order_and_within_limits(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let mut chain = Chain::new();
    let unknown = chain.advertise("unknown").store_only().cid.to_string();
    let skipped = chain.advertise("bad").bad_signature().publish().cid.to_string();
    let indexed = chain.add("good", &[multihash("good")]).cid.to_string();
    waypost.sync(&MockPublisher::start(&chain).await).await;
    let ads = [&indexed, "no CID", &skipped, &raw_cid(multihash("good")).to_string(), &unknown, &indexed];

    let reply = post(&waypost, format!("\u{feff}{}\r\n", json!({"Ads": ads}))).await.expect(200).json();

    let column =
        |field: &str| Value::from_iter(reply["Statuses"].as_array().unwrap().iter().map(|it| it[field].clone()));
    assert_eq!(column("Ad"), json!(ads));
    assert_eq!(column("State"), json!(["indexed", null, "skipped", null, "unknown", "indexed"]));
    assert!(column("Error")[0].is_null() && column("Error")[1].is_string(), "{reply}");
    assert!(column("Error")[3].as_str().unwrap().contains("/cid/"));

    let many = |count| json!({"Ads": vec![&indexed; count]}).to_string();
    assert_eq!(post(&waypost, many(0)).await.expect(200).json(), json!({"Statuses": []}));
    assert_eq!(post(&waypost, many(128)).await.expect(200).json()["Statuses"][127]["State"], "indexed");
    post(&waypost, many(129)).await.expect_refusal(400, "128");
    post(&waypost, "[1]").await.expect_refusal(400, "Ads");
    post(&waypost, " ".repeat((1 << 20) + 1)).await.expect(413);
}
