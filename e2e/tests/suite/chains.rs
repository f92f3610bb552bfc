//! What advertisements do to the index.

use serde_json::{Value, json};
use waypost_e2e::{Waypost, Wiring, in_both_wirings};
use waypost_testkit::{
    Chain, Key, MockPublisher,
    chain::{BITSWAP, Codec, Extended, GATEWAY, HamtRoot, Ipld, map},
    multihash, multihashes, raw_cid,
};

in_both_wirings!(
    every_key_type_codec_and_signature_format_is_indexed,
    chunk_chains_and_both_hamt_forms_are_read_whole,
    a_hamt_that_links_one_block_many_times_is_read_once,
    a_context_is_added_to_and_updated,
    a_removal_takes_the_whole_context_and_no_other,
    removed_entries_do_not_return_with_their_context,
    entries_that_a_later_advertisement_removes_are_not_fetched,
    a_long_chain_is_applied_in_order_and_never_twice,
    a_rewritten_chain_is_applied_on_top,
    each_extended_list_replaces_the_last,
    a_list_for_one_context_adds_to_or_overrides_the_list_for_all,
    a_multihash_under_many_contexts_is_streamed_whole,
);

async fn every_key_type_codec_and_signature_format_is_indexed(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    for key in Key::of_every_type() {
        let mut chain = Chain::with_key(key);
        let mut contents = Vec::new();
        for codec in [Codec::DagJson, Codec::DagCbor, Codec::PaddedDagJson] {
            (chain.advertisement_codec, chain.entries_codec) = (codec, codec);
            let [new, old] = ["new", "old"].map(|format| multihash(format!("{} {codec:?} {format}", chain.peer_id())));
            let provider_as_cid = chain.key.peer_cid();
            chain.advertise(new).provider(provider_as_cid).entries(&[new]).publish();
            chain.advertise(old).entries(&[old]).old_signature().publish();
            contents.extend([new, old]);
        }

        waypost.sync(&MockPublisher::start(&chain).await).await;

        for content in contents {
            assert_eq!(waypost.provider_ids(content).await, [chain.peer_id()]);
        }
    }
}

async fn chunk_chains_and_both_hamt_forms_are_read_whole(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    for codec in [Codec::DagJson, Codec::DagCbor] {
        let mut chain = Chain::new();
        (chain.entries_codec, chain.entries_per_chunk) = (codec, 1);
        let [chunked, specified, go] =
            ["chunks", "specification", "go"].map(|form| multihashes(&format!("{form} {codec:?}"), 450));
        let published = [
            chain.add("chunks", &chunked),
            chain.advertise("specification").hamt(&specified, HamtRoot::Specification).publish(),
            chain.advertise("go").hamt(&go, HamtRoot::Go).publish(),
        ];

        waypost.sync(&MockPublisher::start(&chain).await).await;

        assert_eq!(waypost.count_missing(&[chunked, specified, go].concat()).await, 0);
        for advertisement in published {
            assert_eq!(waypost.status(advertisement.cid).await["Multihashes"], 450);
        }
    }
}

async fn a_hamt_that_links_one_block_many_times_is_read_once(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let mut chain = Chain::new();
    let node = |elements: Vec<Ipld>| Ipld::List(vec![vec![0xff_u8].into(), Ipld::List(elements)]);
    let pair = Ipld::List(vec![multihash("deep").as_slice().into(), true.into()]);
    let leaf = chain.store.put_node(Codec::DagCbor, &node(vec![Ipld::List(vec![pair])]));
    let top = (0..40).fold(leaf, |below, _| chain.store.put_node(Codec::DagCbor, &node(vec![below.into(); 8])));
    let root = map([("hashAlg", 0x12.into()), ("bucketSize", 3.into()), ("hamt", node(vec![top.into()]))]);
    let root = chain.store.put_node(Codec::DagCbor, &root);
    chain.advertise("context").entries_link(root).publish();
    let publisher = MockPublisher::start(&chain).await;

    waypost.sync(&publisher).await;

    assert_eq!(waypost.provider_ids(multihash("deep")).await, [chain.peer_id()]);
    assert_eq!(publisher.fetches(leaf), 1);
}

async fn a_context_is_added_to_and_updated(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let mut chain = Chain::new();
    let publisher = MockPublisher::start(&chain).await;
    let (first, second) = (multihash("first"), multihash("second"));
    let result = |metadata: &str, address: &str, id: String| {
        [json!({"ContextID": "YQ==", "Metadata": metadata, "Provider": {"ID": id, "Addrs": [address]}})]
    };
    chain.add("a", &[first]);
    waypost.sync(&publisher).await;

    chain.advertise("a").entries(&[first, second]).metadata(GATEWAY).publish();
    waypost.sync(&publisher).await;
    for content in [first, second] {
        assert_eq!(waypost.results(content).await, result("oBIA", &chain.addresses[0], chain.peer_id()));
    }

    chain.advertise("").metadata([]).addresses(&["/ip4/127.0.0.1/tcp/2"]).publish();
    chain.advertise("a").metadata(BITSWAP).addresses(&[]).publish();
    waypost.sync(&publisher).await;
    assert_eq!(waypost.results(first).await, result("gBI=", "/ip4/127.0.0.1/tcp/2", chain.peer_id()));
}

async fn a_removal_takes_the_whole_context_and_no_other(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let (mut chain, mut neighbour) = (Chain::new(), Chain::new());
    for context in ["marker", "link", "", "kept"] {
        chain.add(context, &multihashes(context, 3));
    }
    neighbour.add("marker", &[multihash("neighbour")]);
    let publisher = MockPublisher::start(&chain).await;
    waypost.sync(&publisher).await;
    waypost.sync(&MockPublisher::start(&neighbour).await).await;

    let unserved = raw_cid(multihash("never served"));
    chain.remove("marker");
    chain.advertise("link").entries_link(unserved).removal().publish();
    chain.remove("");
    waypost.sync(&publisher).await;

    for (context, missing) in [("marker", 3), ("link", 3), ("", 3), ("kept", 0)] {
        assert_eq!(waypost.count_missing(&multihashes(context, 3)).await, missing, "context {context:?}");
    }
    assert_eq!(waypost.provider_ids(multihash("neighbour")).await, [neighbour.peer_id()]);
    assert_eq!(publisher.fetches(unserved), 0);
}

async fn removed_entries_do_not_return_with_their_context(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let mut chain = Chain::new();
    let publisher = MockPublisher::start(&chain).await;
    // Enough for a run, and few enough for rows.
    for (context, count) in [("large", 10_000), ("small", 3)] {
        let old = multihashes(context, count);
        chain.add(context, &old);
        waypost.sync(&publisher).await;
        assert_eq!(waypost.count_missing(&old[..3]).await, 0);

        chain.remove(context);
        chain.add(context, &[multihash(context)]);
        waypost.sync(&publisher).await;

        assert_eq!(waypost.count_missing(&old[..3]).await, 3);
        assert_eq!(waypost.provider_ids(multihash(context)).await, [chain.peer_id()]);
    }
}

async fn entries_that_a_later_advertisement_removes_are_not_fetched(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let mut chain = Chain::new();
    let removed = chain.add("removed", &[multihash("removed")]);
    chain.add("kept", &[multihash("kept")]);
    chain.remove("removed");
    chain.advertise("kept").removal().bad_signature().publish();
    let publisher = MockPublisher::start(&chain).await;

    waypost.sync(&publisher).await;

    assert_eq!(publisher.fetches(removed.blocks[0]), 0);
    assert!(waypost.providers(multihash("removed")).await.is_empty());
    assert_eq!(waypost.provider_ids(multihash("kept")).await, [chain.peer_id()]);
}

async fn a_long_chain_is_applied_in_order_and_never_twice(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let mut chain = Chain::new();
    let contents = multihashes("long", 1_500);
    let first = chain.add("shared", &contents[..1]);
    for (number, content) in (1_u16..).zip(&contents[1..]) {
        chain.advertise("shared").entries(&[content]).metadata(number.to_be_bytes()).publish();
    }
    let publisher = MockPublisher::start(&chain).await;
    waypost.sync(&publisher).await;
    assert_eq!(waypost.count_missing(&contents).await, 0);

    chain.add("later", &[multihash("later")]);
    waypost.sync(&publisher).await;

    // 1,499 in base64.
    assert_eq!(waypost.results(contents[0]).await[0]["Metadata"], "Bds=");
    assert_eq!((publisher.fetches(first.cid), publisher.fetches(first.blocks[0])), (1, 1));
    assert_eq!(waypost.get("/stats").await.json()["EntriesCount"], 1_501);
}

async fn a_rewritten_chain_is_applied_on_top(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let mut chain = Chain::new();
    let publisher = MockPublisher::start(&chain).await;
    let first = chain.add("first", &[multihash("first")]);
    waypost.sync(&publisher).await;
    chain.add("second", &[multihash("second")]);
    chain.remove("first");
    waypost.sync(&publisher).await;

    for (previous, content) in [(Some(first.cid), "fork"), (None, "anew")] {
        chain.previous = previous;
        chain.add(content, &[multihash(content)]);
        waypost.sync(&publisher).await;
    }

    assert_eq!(waypost.count_missing(&["second", "fork", "anew"].map(multihash)).await, 0);
    assert!(waypost.providers(multihash("first")).await.is_empty());
}

fn members(chain: &Chain, others: &[&Key]) -> Vec<Extended> {
    let others = others.iter().map(|key| Extended::new(key, &["/ip4/127.0.0.1/tcp/9"], GATEWAY));
    [Extended::new(&chain.key, &chain.addresses, &[])].into_iter().chain(others).collect()
}

async fn result_ids(waypost: &Waypost, content: &str) -> Vec<Value> {
    waypost.results(multihash(content)).await.iter().map(|result| result["Provider"]["ID"].clone()).collect()
}

async fn each_extended_list_replaces_the_last(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let (mut chain, x, y) = (Chain::new(), Key::ed25519(), Key::secp256k1());
    let publisher = MockPublisher::start(&chain).await;
    chain.add("context", &[multihash("hello")]);
    let own = chain.peer_id();
    let peers =
        async |key: &Key| waypost.get(&format!("/routing/v1/peers/{}", key.peer_id())).await.json()["Peers"].take();

    let list = members(&chain, &[&x, &y]);
    chain.advertise("").metadata([]).extended(list, false).publish();
    waypost.sync(&publisher).await;
    assert_eq!(result_ids(&waypost, "hello").await, [own.clone(), x.peer_id(), y.peer_id()]);
    assert_eq!(waypost.results(multihash("hello")).await[1]["Metadata"], "oBIA");
    assert_eq!(peers(&y).await[0]["Addrs"], json!(["/ip4/127.0.0.1/tcp/9"]));

    let list = members(&chain, &[&x]);
    chain.advertise("").metadata([]).extended(list, false).publish();
    waypost.sync(&publisher).await;
    assert_eq!(result_ids(&waypost, "hello").await, [own.clone(), x.peer_id()]);
    assert_eq!(peers(&y).await, json!([]));
    let described = waypost.get(&format!("/providers/{own}")).await.json();
    assert_eq!(described["ExtendedProviders"]["Providers"][1]["ID"], x.peer_id());

    chain.advertise("").metadata([]).extended([], false).publish();
    waypost.sync(&publisher).await;
    assert_eq!(result_ids(&waypost, "hello").await, [own]);
}

async fn a_list_for_one_context_adds_to_or_overrides_the_list_for_all(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let (mut chain, for_all, for_one) = (Chain::new(), Key::ed25519(), Key::ed25519());
    let (all, one) = (members(&chain, &[&for_all]), members(&chain, &[&for_one]));
    chain.advertise("").metadata([]).extended(all, false).publish();
    chain.add("plain", &[multihash("plain")]);
    chain.advertise("adds").entries(&[multihash("adds")]).extended(one.clone(), false).publish();
    chain.advertise("overrides").entries(&[multihash("overrides")]).extended(one, true).publish();

    waypost.sync(&MockPublisher::start(&chain).await).await;

    assert_eq!(result_ids(&waypost, "plain").await, [chain.peer_id(), for_all.peer_id()]);
    assert_eq!(result_ids(&waypost, "adds").await, [chain.peer_id(), for_one.peer_id(), for_all.peer_id()]);
    assert_eq!(result_ids(&waypost, "overrides").await, [chain.peer_id(), for_one.peer_id()]);
}

async fn a_multihash_under_many_contexts_is_streamed_whole(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let mut chain = Chain::new();
    for context in 0..1_200_u16 {
        chain.add(context.to_be_bytes(), &[multihash("popular")]);
    }

    waypost.sync(&MockPublisher::start(&chain).await).await;

    assert_eq!(waypost.results(multihash("popular")).await.len(), 1_200);
    assert_eq!(waypost.providers(multihash("popular")).await.len(), 1);
}
