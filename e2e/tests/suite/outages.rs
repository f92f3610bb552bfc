//! With Postgres or a service out of reach, routes answer 503, never an empty 200, and recover unaided.

use futures::future::join_all;
use tokio::time::sleep;
use waypost_e2e::{DatabaseProxy, LEASE, Reply, Service, Waypost, Wiring, eventually_eq, in_both_wirings};
use waypost_testkit::{Chain, Key, MockPublisher, SignedPut, multihash, raw_cid};

in_both_wirings!(
    a_cut_link_gives_503_until_it_is_restored,
    a_silent_database_gives_503_until_it_speaks,
    a_failover_that_closes_no_connection_is_survived,
    a_database_that_comes_up_late_is_waited_for,
);

async fn a_cut_link_gives_503_until_it_is_restored(wiring: Wiring) {
    survives(wiring, DatabaseProxy::cut, DatabaseProxy::restore).await;
}

async fn a_silent_database_gives_503_until_it_speaks(wiring: Wiring) {
    survives(wiring, DatabaseProxy::freeze, DatabaseProxy::restore).await;
}

async fn a_failover_that_closes_no_connection_is_survived(wiring: Wiring) {
    survives(wiring, DatabaseProxy::freeze, DatabaseProxy::fail_over).await;
}

async fn survives(wiring: Wiring, fail: fn(&DatabaseProxy), mend: fn(&DatabaseProxy)) {
    let mut waypost = Waypost::builder(wiring).flag("--gateway", "true").database_proxy().start().await;
    let (mut chain, stored) = (Chain::new(), multihash("stored"));
    chain.add("context", &[stored]);
    let publisher = MockPublisher::start(&chain).await;
    waypost.sync(&publisher).await;
    assert_eq!(waypost.count_missing(&[stored; 64]).await, 0);
    chain.add("context", &[multihash("advertised later")]);
    let record = SignedPut::new(&Key::ed25519(), &[multihash("put later")]);

    fail(waypost.proxy());
    let paths = [
        format!("/routing/v1/providers/{}", raw_cid(stored)),
        format!("/routing/v1/providers/{}", raw_cid(multihash("unknown"))),
        format!("/routing/v1/peers/{}", chain.peer_id()),
        format!("/cid/{}", raw_cid(stored)),
        format!("/ipfs/{}?format=raw", raw_cid(stored)),
        "/providers".into(),
    ];
    let announce = publisher.announce();
    let read = async {
        if wiring == Wiring::Serve {
            sleep(LEASE).await;
        }
        tokio::join!(join_all(paths.iter().map(|path| waypost.get(path))), waypost.stream(&paths[0]))
    };
    let ((whole, streamed), put, announced) =
        tokio::join!(read, waypost.put(&record), waypost.send_announce(&announce));
    for reply in whole.into_iter().chain([streamed, put, announced]) {
        assert!(!reply.expect(503).header("retry-after").is_empty());
    }
    eventually_eq(async || waypost.get("/ready").await.status, 503).await;
    waypost.get("/health").await.expect(200);
    let finder = waypost.admin_url(Service::Finder, "/ready");
    Reply::to(waypost.client().get(finder)).await.expect_refusal(503, "database: out of reach");

    mend(waypost.proxy());
    waypost.ready().await;
    takes_writes_again(&waypost, &record, &publisher).await;
    assert_eq!(waypost.count_missing(&[stored, multihash("put later")]).await, 0);
    waypost.found(multihash("advertised later")).await;
}

async fn takes_writes_again(waypost: &Waypost, record: &SignedPut, publisher: &MockPublisher) {
    eventually_eq(async || waypost.put(record).await.status, 200).await;
    eventually_eq(async || waypost.send_announce(&publisher.announce()).await.status, 204).await;
    eventually_eq(async || waypost.get(&format!("/cid/{}", record.keys[0])).await.status, 200).await;
}

async fn a_database_that_comes_up_late_is_waited_for(wiring: Wiring) {
    let mut waypost = Waypost::builder(wiring).database_down().start().await;
    waypost.get("/ready").await.expect(503);
    waypost.get(&format!("/routing/v1/providers/{}", raw_cid(multihash("content")))).await.expect(503);

    waypost.proxy().restore();
    waypost.ready().await;

    let mut chain = Chain::new();
    chain.add("context", &[multihash("advertised")]);
    let publisher = MockPublisher::start(&chain).await;
    takes_writes_again(&waypost, &SignedPut::new(&Key::ed25519(), &[multihash("put")]), &publisher).await;
    waypost.found(multihash("advertised")).await;
}

#[tokio::test]
async fn a_lost_service_fails_only_the_routes_that_need_it() {
    let mut waypost = Waypost::start(Wiring::Separate).await;
    let record = SignedPut::new(&Key::ed25519(), &[multihash("content")]);
    let lookup = format!("/routing/v1/providers/{}", record.keys[0]);

    for (service, read, write) in
        [(Service::Finder, 503, 200), (Service::Ingester, 200, 503), (Service::Verifier, 200, 503)]
    {
        waypost.process(service).kill();
        waypost.get(&lookup).await.expect(read);
        waypost.put(&record).await.expect(write);
        eventually_eq(async || waypost.get("/ready").await.status, read).await;

        waypost.restart().await;
        eventually_eq(async || (waypost.get(&lookup).await.status, waypost.put(&record).await.status), (200, 200))
            .await;
    }
}
