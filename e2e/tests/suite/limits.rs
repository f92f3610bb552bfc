//! Limits on what one request, and one client, may ask.

use futures::future::join_all;
use waypost_e2e::{Reply, Waypost, Wiring, in_both_wirings};
use waypost_testkit::{
    Chain, Key, MockPublisher, SignedPut,
    chain::{Cid, Codec, Ipld},
    multihash, multihashes, raw_cid,
};

in_both_wirings!(
    a_request_past_a_limit_is_refused_by_name,
    a_client_over_its_rate_gets_429_whatever_it_claims_to_be,
    clients_behind_a_trusted_proxy_are_counted_apart,
    provider_puts_are_slowed_rather_than_refused,
);

async fn a_request_past_a_limit_is_refused_by_name(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let (key, content) = (Key::ed25519(), multihashes("content", 50_001));

    waypost.put(&SignedPut::new(&key, &content)).await.expect_refusal(422, "50000");
    waypost.put_body(vec![b' '; (4 << 20) + 1]).await.expect_refusal(413, "4 MiB");
    waypost.put_body(format!(r#"{{"Providers":{}"#, "[".repeat(1 << 20))).await.expect(400);
    let announce = waypost.client().put(waypost.ingest_url("/announce")).body(vec![0; (1 << 20) + 1]);
    Reply::to(announce).await.expect_refusal(413, "1 MiB");
    assert!(waypost.providers(content[1]).await.is_empty());

    waypost.put(&SignedPut::new(&key, &content[1..])).await.expect(200);
    assert_eq!(waypost.count_missing(&[content[1], content[25_000], content[50_000]]).await, 0);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_hamt_is_followed_until_too_many_of_its_links_are_waiting() {
    let (waypost, mut chain) = (Waypost::start(Wiring::Serve).await, Chain::new());
    let store = chain.store.clone();
    let node = |links: Vec<Cid>| {
        let links = Ipld::List(links.into_iter().map(Ipld::Link).collect());
        store.put_node(Codec::DagCbor, &Ipld::List(vec![Ipld::Bytes(vec![1]), links]))
    };
    let mut absent = (0_u32..).map(|n| Cid::new_v1(0x71, *raw_cid(multihash(n.to_be_bytes())).hash()));
    // The root's children are read together, and leave all of their links waiting.
    let halves = [(); 2].map(|()| node(absent.by_ref().take(65_536).collect()));
    let (at_limit, past_limit) = (node(halves.into()), node([&halves[..], &[node(absent.take(1).collect())]].concat()));
    let [at_limit, past_limit] =
        [at_limit, past_limit].map(|root| chain.advertise("").entries_link(root).publish().cid);
    chain.add("later", &[multihash("later")]);

    waypost.sync(&MockPublisher::start(&chain).await).await;

    for (advertisement, reason) in [(at_limit, "HTTP 404"), (past_limit, "limit of 131072 links")] {
        let status = waypost.status(advertisement).await;
        assert!(status["Reason"].as_str().unwrap().contains(reason), "{status}");
    }
    waypost.found(multihash("later")).await;
}

async fn a_client_over_its_rate_gets_429_whatever_it_claims_to_be(wiring: Wiring) {
    let waypost = Waypost::builder(wiring).flag("--allow-net", "none").flag("--read-rate-limit", "1").start().await;

    let replies = join_all((1..=30).map(|host| read_as(&waypost, host))).await;

    let refusal = replies.iter().find(|reply| reply.status == 429).expect("a refusal");
    assert!(refusal.header("retry-after").parse::<u32>().unwrap() >= 1);
    assert_eq!(refusal.header("access-control-allow-origin"), "*");
    waypost.get("/ready").await.expect(200);
}

async fn clients_behind_a_trusted_proxy_are_counted_apart(wiring: Wiring) {
    let builder = Waypost::builder(wiring).flag("--trusted-proxy", "127.0.0.1");
    let waypost = builder.flag("--read-rate-limit", "1").start().await;

    let one_client = join_all((1..=30).map(|_| read_as(&waypost, 1))).await;
    let many_clients = join_all((2..=30).map(|host| read_as(&waypost, host))).await;

    assert!(one_client.iter().any(|reply| reply.status == 429));
    assert!(many_clients.iter().all(|reply| reply.status == 200));
}

async fn provider_puts_are_slowed_rather_than_refused(wiring: Wiring) {
    let waypost = Waypost::builder(wiring).flag("--allow-net", "none").flag("--write-rate-limit", "5").start().await;
    let (key, content) = (Key::ed25519(), multihashes("content", 16));
    let records: Vec<_> = content.iter().map(|multihash| SignedPut::new(&key, &[multihash])).collect();

    // As many at once as Kubo sends.
    let replies = join_all(records.iter().map(|record| waypost.put(record))).await;

    assert!(replies.iter().all(|reply| reply.status == 200), "{replies:?}");
    assert_eq!(waypost.count_missing(&content).await, 0);
}

/// A lookup whose header names a client. The address is only ever text.
async fn read_as(waypost: &Waypost, host: u8) -> Reply {
    let url = waypost.url(&format!("/routing/v1/providers/{}", raw_cid(multihash("unknown"))));
    Reply::to(waypost.client().get(url).header("x-forwarded-for", format!("203.0.113.{host}"))).await
}
