//! Entries that cannot be had for a while are skipped, retried and then applied in the order of the chain.

use std::time::Duration;

use serde_json::{Value, json};
use waypost_e2e::{Clock, Waypost, Wiring, eventually, eventually_eq, in_both_wirings, poll_until};
use waypost_testkit::{
    Chain, Fault, Key, MockPublisher, Target,
    chain::{Cid, GATEWAY},
    multihash, multihashes,
};

use crate::{announces::says, heads::copy_of};

in_both_wirings!(
    a_spell_of_404_heals_unprompted,
    a_copy_without_entries_loses_nothing_once_the_publisher_announces,
    a_late_success_undoes_nothing_that_came_later,
    a_retry_goes_on_where_the_entries_broke_off_and_outlasts_a_crash,
    entries_that_always_fail_are_skipped_after_a_while_and_still_retried,
    a_retry_keeps_to_the_quota,
    a_retry_does_not_bring_back_a_purged_provider,
    a_block_that_timed_out_gets_longer_next_time,
);

const MINUTE: Duration = Duration::from_mins(1);
const DAY: Duration = Duration::from_hours(24);

async fn indexed(waypost: &Waypost, advertisement: Cid) -> Value {
    poll_until("a late success", async || waypost.status(advertisement).await, |status| status["State"] == "indexed")
        .await
}

async fn a_spell_of_404_heals_unprompted(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let (mut chain, contents) = (Chain::new(), multihashes("spell", 700));
    let published = Vec::from_iter(contents.iter().map(|content| chain.add(content, &[content])));
    let publisher = MockPublisher::start(&chain).await;
    published[50..650].iter().for_each(|ad| publisher.fail(ad.blocks[0], Fault::Status(404)));
    waypost.sync(&publisher).await;
    let status = waypost.status(published[50].cid).await;
    assert!(status["State"] == "skipped" && status["NextRetry"].is_string(), "{status}");

    publisher.heal();

    eventually_eq(async || waypost.count_missing(&contents).await, 0).await;
    let status = indexed(&waypost, published[50].cid).await;
    assert_eq!(
        [&status["Multihashes"], &status["Reason"], &status["NextRetry"]],
        [&json!(1), &json!(""), &Value::Null]
    );
}

async fn a_copy_without_entries_loses_nothing_once_the_publisher_announces(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let (mut chain, contents) = (Chain::new(), multihashes("copied", 200));
    let advertisements = Vec::from_iter(contents.iter().map(|content| chain.add(content, &[content]).cid));
    let copy = copy_of(&chain, advertisements).await;
    waypost.sync(&copy).await;
    // Then the next try is hours away.
    Clock::of(&waypost).pass(DAY / 2).await;

    let publisher = MockPublisher::start(&chain).await;
    waypost.announce(&publisher).await;

    eventually_eq(async || waypost.count_missing(&contents).await, 0).await;
    let address = async || waypost.get("/providers").await.json()[0]["Publisher"]["Addrs"].take();
    eventually_eq(address, json!([publisher.address()])).await;
    chain.previous = None;
    chain.add("reset", &[multihash("reset")]);
    waypost.sync(&publisher).await;
    assert_eq!(waypost.served(&["reset"]).await, ["reset"]);
}

async fn a_late_success_undoes_nothing_that_came_later(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let (mut clock, mut chain) = (Clock::of(&waypost), Chain::new());
    let all = ["removed", "removed and added", "updated", "added anew"];
    let late = Vec::from_iter(all[..3].iter().map(|content| chain.add(content, &[multihash(content)])));
    chain.advertise("").metadata([]).publish();
    let publisher = MockPublisher::start(&chain).await;
    late.iter().for_each(|ad| publisher.fail(ad.blocks[0], Fault::Status(404)));
    waypost.sync(&publisher).await;

    chain.addresses = vec!["/ip4/127.0.0.1/tcp/2".into()];
    chain.remove("removed");
    chain.remove("removed and added");
    chain.add("removed and added", &[multihash("added anew")]);
    chain.advertise("updated").metadata(GATEWAY).publish();
    waypost.sync(&publisher).await;
    publisher.heal();
    clock.pass(MINUTE).await;

    assert_eq!(waypost.served(&all).await, ["updated", "added anew"]);
    let record = &waypost.providers(multihash("updated")).await[0];
    assert_eq!(
        [&record["Addrs"], &record["Protocols"]],
        [&json!(chain.addresses), &json!(["transport-ipfs-gateway-http"])]
    );
    assert!(waypost.status(late[0].cid).await["NextRetry"].is_null());
}

async fn a_retry_goes_on_where_the_entries_broke_off_and_outlasts_a_crash(wiring: Wiring) {
    let mut waypost = Waypost::start(wiring).await;
    let (mut chain, contents) = (Chain::new(), multihashes("partial", 8));
    chain.entries_per_chunk = 2;
    let published = chain.add("context", &contents);
    chain.advertise("").metadata([]).publish();
    let publisher = MockPublisher::start(&chain).await;
    publisher.fail(published.blocks[1], Fault::Status(404));
    publisher.fail(published.blocks[3], Fault::WrongBytes);
    waypost.sync(&publisher).await;

    publisher.stop_failing(published.blocks[1]);
    poll_until("more of it", async || waypost.status(published.cid).await, |status| says(status, "the 6 multihashes"))
        .await;
    waypost.kill();
    publisher.heal();
    waypost.restart().await;

    assert_eq!(indexed(&waypost, published.cid).await["Multihashes"], 8);
    assert_eq!(waypost.count_missing(&contents).await, 0);
    assert_eq!([0, 2].map(|chunk| publisher.fetches(published.blocks[chunk])), [1, 1]);
    chain.remove("context");
    waypost.sync(&publisher).await;
    assert_eq!(waypost.count_missing(&contents).await, 8);
}

async fn entries_that_always_fail_are_skipped_after_a_while_and_still_retried(wiring: Wiring) {
    let waypost = Waypost::builder(wiring).flag("--poll-interval", "1d").start().await;
    let (mut clock, mut chain) = (Clock::of(&waypost), Chain::new());
    let all = ["removed", "failing", "failing too", "new"];
    chain.add("removed", &[multihash("removed")]);
    let publisher = MockPublisher::start(&chain).await;
    waypost.sync(&publisher).await;
    let failing = ["failing", "failing too"].map(|content| chain.add(content, &[multihash(content)]));
    failing.iter().for_each(|ad| publisher.fail(ad.blocks[0], Fault::Status(500)));
    chain.remove("removed");
    chain.add("new", &[multihash("new")]);
    waypost.announce(&publisher).await;

    clock.pass(8 * MINUTE).await;
    assert_eq!(waypost.served(&all).await, ["removed"]);
    clock.pass(3 * MINUTE).await;
    assert_eq!(waypost.served(&all).await, ["new"]);
    let status = waypost.status(failing[0].cid).await;
    assert!(status["State"] == "skipped" && says(&status, "HTTP 500"), "{status}");

    let before = publisher.fetches(failing[1].blocks[0]);
    clock.pass(3 * DAY).await;
    assert!((5..15).contains(&(publisher.fetches(failing[1].blocks[0]) - before)));
    publisher.heal();
    clock.pass(DAY).await;
    assert_eq!(waypost.served(&all).await, all[1..]);
}

async fn a_retry_keeps_to_the_quota(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let (mut chain, contents) = (Chain::new(), multihashes("late", 5));
    waypost.command(&["admin", "quota", &chain.peer_id(), "3"]).await;
    let late = chain.add("late", &contents);
    chain.add("prompt", &[multihash("prompt")]);
    let publisher = MockPublisher::start(&chain).await;
    publisher.fail_times(late.blocks[0], Fault::Status(404), 1);

    waypost.announce(&publisher).await;

    let status =
        poll_until("the quota", async || waypost.status(late.cid).await, |status| says(status, "quota of 3")).await;
    assert_eq!((waypost.count_missing(&contents).await, &status["NextRetry"]), (3, &Value::Null));
}

async fn a_retry_does_not_bring_back_a_purged_provider(wiring: Wiring) {
    let waypost = Waypost::builder(wiring).flag("--allow-any-publisher", "true").start().await;
    let (mut chain, provider) = (Chain::new(), Key::ed25519().peer_id());
    let late = chain.advertise("context").provider(&provider).entries(&[multihash("purged")]).publish();
    let own = chain.add("context", &[multihash("own")]);
    chain.advertise("").metadata([]).publish();
    let publisher = MockPublisher::start(&chain).await;
    [late, own].iter().for_each(|ad| publisher.fail(ad.blocks[0], Fault::Status(404)));
    waypost.sync(&publisher).await;

    waypost.command(&["admin", "purge", &provider]).await;
    publisher.heal();
    Clock::of(&waypost).pass(MINUTE).await;

    assert_eq!(waypost.served(&["purged", "own"]).await, ["own"]);
}

async fn a_block_that_timed_out_gets_longer_next_time(wiring: Wiring) {
    let waypost = Waypost::builder(wiring).flag("--fetch-timeout", "1s").start().await;
    let (mut chain, contents) = (Chain::new(), multihashes("built on request", 2));
    chain.entries_per_chunk = 1;
    let published = chain.add("context", &contents);
    let publisher = MockPublisher::start(&chain).await;
    published.blocks.iter().for_each(|&block| publisher.fail(block, Fault::Delay(Duration::from_millis(1_200))));

    waypost.sync(&publisher).await;

    assert_eq!(waypost.count_missing(&contents).await, 0);
    assert_eq!(publisher.fetches(published.blocks[1]), 1, "the longer wait was not kept");
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn the_fetch_timeout_may_be_minutes() {
    let waypost = Waypost::builder(Wiring::Serve).flag("--fetch-timeout", "3m").start().await;
    let mut chain = Chain::new();
    let published = chain.add("context", &[multihash("hello")]);
    let publisher = MockPublisher::start(&chain).await;
    publisher.fail(published.blocks[0], Fault::Stall);
    waypost.announce(&publisher).await;
    eventually("the fetch", async || publisher.fetches(Target::Block(published.blocks[0])) > 0).await;

    publisher.heal();

    waypost.found(multihash("hello")).await;
}
