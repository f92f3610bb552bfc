//! Which head is believed, among strangers who hold copies of all that a publisher ever signed.

use std::time::Duration;

use futures::{StreamExt, stream};
use serde_json::json;
use waypost_e2e::{Builder, Clock, Waypost, Wiring, eventually, in_both_wirings, poll_until};
use waypost_testkit::{
    Chain, Fault, Key, MockPublisher, Serving, Target,
    chain::{Announce, Cid, Published, Store},
    multihash,
};

use crate::announces::says;

in_both_wirings!(
    a_copy_of_a_former_chain_changes_nothing,
    a_copy_of_a_chain_that_was_never_seen_changes_nothing,
    a_stranger_who_brought_a_new_head_first_cannot_roll_the_chain_back,
    a_publisher_that_moves_and_then_resets_is_followed,
    a_strangers_announce_of_the_known_head_hides_no_move,
    a_new_chain_elsewhere_is_believed_after_hours_of_failure_or_on_the_operators_word,
    an_address_announced_while_others_are_silent_is_asked_at_once,
    a_copied_head_keeps_no_dead_publisher_alive,
    a_collected_publisher_may_carry_on_its_chain_elsewhere,
);

const HOUR: Duration = Duration::from_hours(1);
const DAY: Duration = Duration::from_hours(24);
const OLD_ADDRESS: &str = "/ip4/127.0.0.1/tcp/1";
const NEW_ADDRESS: &str = "/ip4/127.0.0.1/tcp/2";

fn dropping_abandoned(wiring: Wiring) -> Builder {
    Waypost::builder(wiring).flag("--poll-interval", "1d").flag("--drop-abandoned-after", "1h")
}

/// A stranger's server with the chain's present head, and these `blocks` of it.
pub async fn copy_of(chain: &Chain, blocks: impl IntoIterator<Item = Cid>) -> MockPublisher {
    let (store, (head, signed)) = (Store::new(chain.peer_id()), chain.store.head().unwrap());
    store.set_head(head, signed);
    blocks.into_iter().for_each(|cid| store.insert(cid, chain.store.get(&cid).unwrap()));
    MockPublisher::start_with(&store, Serving::default()).await
}

async fn whole_copy(chain: &Chain, published: &[Published]) -> MockPublisher {
    copy_of(chain, published.iter().flat_map(|ad| ad.blocks.iter().copied().chain([ad.cid]))).await
}

/// A chain that advertises "former" at the old address, and a copy of it. The chain is then ready to begin anew.
async fn former_chain() -> (Chain, MockPublisher) {
    let mut chain = Chain::new();
    chain.addresses = vec![OLD_ADDRESS.into()];
    let published = [chain.add("former", &[multihash("former")])];
    let copy = whole_copy(&chain, &published).await;
    (chain.previous, chain.addresses) = (None, vec![NEW_ADDRESS.into()]);
    (chain, copy)
}

/// Announces, and lets `time` pass for all that follows from it.
async fn replay(waypost: &Waypost, clock: &mut Clock, copy: &MockPublisher, time: Duration) {
    waypost.announce(copy).await;
    clock.pass(time).await;
}

async fn assert_only_present(waypost: &Waypost) {
    assert_eq!(waypost.served(&["former", "present"]).await, ["present"]);
    assert_eq!(waypost.providers(multihash("present")).await[0]["Addrs"], json!([NEW_ADDRESS]));
}

async fn a_copy_of_a_former_chain_changes_nothing(wiring: Wiring) {
    let waypost = dropping_abandoned(wiring).start().await;
    let (mut clock, (mut chain, copy)) = (Clock::of(&waypost), former_chain().await);
    let publisher = MockPublisher::start(&chain).await;
    waypost.sync(&publisher).await;
    chain.add("present", &[multihash("present")]);
    waypost.sync(&publisher).await;
    clock.pass(2 * HOUR).await;
    assert_only_present(&waypost).await;

    replay(&waypost, &mut clock, &copy, 2 * HOUR).await;
    assert!(copy.fetches(Target::Head) > 0);
    assert_only_present(&waypost).await;

    publisher.fail(Target::Everything, Fault::Status(502));
    replay(&waypost, &mut clock, &copy, DAY).await;
    assert_only_present(&waypost).await;
}

async fn a_copy_of_a_chain_that_was_never_seen_changes_nothing(wiring: Wiring) {
    let waypost = dropping_abandoned(wiring).start().await;
    let (mut clock, (mut chain, copy)) = (Clock::of(&waypost), former_chain().await);
    let former = copy.announce().head;
    chain.add("present", &[multihash("present")]);
    let publisher = MockPublisher::start(&chain).await;
    waypost.sync(&publisher).await;

    waypost.announce(&copy).await;
    poll_until("a refusal", async || waypost.status(former).await, |status| says(status, "does not descend")).await;
    clock.pass(2 * HOUR).await;
    assert_only_present(&waypost).await;

    publisher.fail(Target::Everything, Fault::Status(502));
    replay(&waypost, &mut clock, &copy, 2 * HOUR).await;
    assert_only_present(&waypost).await;
    assert_eq!(copy.fetches(former), 1);
}

async fn a_stranger_who_brought_a_new_head_first_cannot_roll_the_chain_back(wiring: Wiring) {
    let waypost = dropping_abandoned(wiring).start().await;
    let (mut clock, (mut chain, copy)) = (Clock::of(&waypost), former_chain().await);
    let former_head = chain.store.head().unwrap();
    chain.add("present", &[multihash("present")]);
    let (publisher, mirror) = (MockPublisher::start(&chain).await, MockPublisher::start(&chain).await);
    waypost.sync(&publisher).await;
    publisher.fail(Target::Head, Fault::Status(502));
    chain.add("newer", &[multihash("newer")]);
    waypost.sync(&mirror).await;
    publisher.heal();

    mirror.fail(Target::Head, Fault::Body(former_head.1));
    waypost.send_announce(&Announce { addresses: vec![mirror.address()], ..copy.announce() }).await.expect(204);
    clock.pass(DAY).await;

    assert_only_present(&waypost).await;
    let provider = waypost.get(&format!("/providers/{}", chain.peer_id())).await.json();
    assert_eq!(provider["Publisher"]["Addrs"], json!([publisher.address()]));
}

async fn a_publisher_that_moves_and_then_resets_is_followed(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    for left_behind in [Some(Fault::Stall), Some(Fault::Status(502)), None] {
        let (mut chain, content) = (Chain::new(), multihash(format!("{left_behind:?}")));
        chain.add("first", &[multihash("first")]);
        let old_home = MockPublisher::start(&chain).await;
        waypost.sync(&old_home).await;
        old_home.fail(Target::Head, left_behind.unwrap_or(Fault::Body(chain.store.head().unwrap().1)));
        let new_home = MockPublisher::start(&chain).await;
        chain.add("moved", &[multihash("moved")]);
        waypost.sync(&new_home).await;

        chain.previous = None;
        chain.add("reset", &[content]);
        waypost.sync(&new_home).await;

        assert_eq!(waypost.provider_ids(content).await, [chain.peer_id()]);
    }
}

async fn a_strangers_announce_of_the_known_head_hides_no_move(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let mut chain = Chain::new();
    let first = [chain.add("first", &[multihash("first")])];
    let old_home = whole_copy(&chain, &first).await;
    waypost.sync(&old_home).await;
    chain.add("moved", &[multihash("moved")]);
    let new_home = MockPublisher::start(&chain).await;

    // As two announces leave it: the publisher's address, and the stranger's head.
    waypost.send_announce(&Announce { head: first[0].cid, ..new_home.announce() }).await.expect(204);

    waypost.found(multihash("moved")).await;
}

async fn a_new_chain_elsewhere_is_believed_after_hours_of_failure_or_on_the_operators_word(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let mut clock = Clock::of(&waypost);
    let mut moved = Vec::new();
    for content in ["waits", "vouched for"] {
        let mut chain = Chain::new();
        chain.add("first", &[multihash("first")]);
        let old_home = MockPublisher::start(&chain).await;
        waypost.sync(&old_home).await;
        old_home.fail(Target::Everything, Fault::Status(502));
        chain.previous = None;
        chain.add(content, &[multihash(content)]);
        let new_home = MockPublisher::start(&chain).await;
        waypost.announce(&new_home).await;
        moved.push((chain, new_home, old_home));
    }

    clock.pass(5 * HOUR).await;
    assert!(waypost.served(&["waits", "vouched for"]).await.is_empty());
    assert!(says(&waypost.status(moved[0].1.announce().head).await, "has failed for 6h"));

    waypost.command(&["admin", "sync", &moved[1].0.peer_id(), &moved[1].1.address()]).await;
    assert_eq!(waypost.served(&["waits", "vouched for"]).await, ["vouched for"]);

    clock.pass(2 * HOUR).await;
    assert_eq!(waypost.served(&["waits"]).await, ["waits"]);
}

async fn an_address_announced_while_others_are_silent_is_asked_at_once(wiring: Wiring) {
    let waypost = Waypost::builder(wiring).flag("--fetch-timeout", "60s").start().await;
    let mut chain = Chain::new();
    chain.add("known", &[multihash("known")]);
    let mut last = MockPublisher::start(&chain).await;

    // The silent address is first a stranger's, and then the publisher's own.
    for content in ["new", "moved"] {
        let asked = last.fetches(Target::Head);
        last.fail(Target::Everything, Fault::Stall);
        waypost.announce(&last).await;
        eventually("the silence", async || last.fetches(Target::Head) > asked).await;
        chain.add(content, &[multihash(content)]);
        let next = MockPublisher::start(&chain).await;

        waypost.announce(&next).await;

        waypost.found(multihash(content)).await;
        assert!(!waypost.logs().contains("the sync failed"), "it waited for the silent one");
        Clock::of(&waypost).pass(Duration::ZERO).await;
        last = next;
    }
}

async fn a_copied_head_keeps_no_dead_publisher_alive(wiring: Wiring) {
    let waypost = Waypost::builder(wiring).flag("--poll-interval", "1d").start().await;
    let (mut clock, mut chain) = (Clock::of(&waypost), Chain::new());
    let mut published = vec![chain.add("first", &[multihash("first")])];
    let earlier = whole_copy(&chain, &published).await;
    published.push(chain.add("second", &[multihash("second")]));
    let (publisher, copy) = (MockPublisher::start(&chain).await, whole_copy(&chain, &published).await);
    waypost.sync(&publisher).await;
    publisher.fail(Target::Everything, Fault::Status(502));

    replay(&waypost, &mut clock, &copy, 2 * DAY).await;
    assert_eq!(waypost.served(&["first"]).await, ["first"]);
    replay(&waypost, &mut clock, &earlier, 2 * DAY).await;
    assert!(waypost.served(&["first", "second"]).await.is_empty());

    replay(&waypost, &mut clock, &copy, 11 * DAY).await;
    for stranger in [&copy, &earlier] {
        replay(&waypost, &mut clock, stranger, HOUR / 60).await;
        assert_eq!(waypost.get("/providers").await.text, "[]");
    }
}

async fn a_collected_publisher_may_carry_on_its_chain_elsewhere(wiring: Wiring) {
    let waypost = Waypost::builder(wiring).flag("--hide-after", "1m").flag("--collect-after", "2m").start().await;
    let (mut clock, mut chain) = (Clock::of(&waypost), Chain::new());
    chain.add("first", &[multihash("first")]);
    let old_home = MockPublisher::start(&chain).await;
    waypost.sync(&old_home).await;
    old_home.fail(Target::Everything, Fault::Status(502));
    clock.pass(2 * HOUR).await;
    assert_eq!(waypost.get("/providers").await.text, "[]");

    chain.add("second", &[multihash("second")]);
    waypost.sync(&MockPublisher::start(&chain).await).await;

    assert_eq!(waypost.served(&["first", "second"]).await, ["first", "second"]);
}

/// They take more places than there are, so the newcomer is served before they time out only if they give way.
#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn announces_of_silent_addresses_keep_no_newcomer_waiting() {
    let waypost = Waypost::builder(Wiring::Serve).flag("--fetch-timeout", "60s").start().await;
    let mut chain = Chain::new();
    let head = chain.add("context", &[multihash("newcomer")]).cid;
    let silent = MockPublisher::start(&chain).await;
    silent.fail(Target::Everything, Fault::Stall);
    let flood = stream::iter(0..1_600).for_each_concurrent(16, async |_| {
        let announce = Announce { head, publisher: Key::ed25519().peer_id(), addresses: vec![silent.address()] };
        waypost.send_announce(&announce).await.expect(204);
    });
    flood.await;
    eventually("the flood to be asked", async || silent.fetches(Target::Head) > 0).await;

    let newcomer = MockPublisher::start(&chain).await;
    waypost.announce(&newcomer).await;

    waypost.found(multihash("newcomer")).await;
    let statement = "select count(*) from publishers where last_error like '%timed out%'";
    let timed_out: i64 = sqlx::query_scalar(statement).fetch_one(&waypost.database().pool()).await.unwrap();
    assert_eq!(timed_out, 0, "the newcomer waited for others to time out");
}
