//! Nothing is lost when a process dies, and a worker that lost its claim does no harm.

use waypost_e2e::{
    NameRoute, Service, Signal, Waypost, Wiring, eventually, eventually_eq, in_both_wirings, poll_until,
};
use waypost_runtime::postgres::Database;
use waypost_testkit::{Chain, Fault, Key, MockPublisher, NameRecord, SignedPut, multihash, multihashes};

in_both_wirings!(
    what_was_findable_survives_a_kill,
    a_kill_in_mid_walk_leaves_no_gap,
    a_kill_in_mid_advertisement_resumes_from_the_last_commit,
    a_paused_worker_that_lost_its_claim_cannot_commit,
    a_sync_outlasts_a_database_outage,
);

async fn what_was_findable_survives_a_kill(wiring: Wiring) {
    let mut waypost = Waypost::start(wiring).await;
    let mut chain = Chain::new();
    let publisher = MockPublisher::start(&chain).await;
    for content in multihashes("round", 3) {
        chain.add(content, &[content]);
        waypost.announce(&publisher).await;
        waypost.found(content).await;

        waypost.kill();
        // So that it cannot simply be fetched again.
        publisher.fail(waypost_testkit::Target::Everything, Fault::Status(503));
        waypost.restart().await;

        assert_eq!(waypost.provider_ids(content).await, [chain.peer_id()]);
        publisher.heal();
    }
}

async fn a_kill_in_mid_walk_leaves_no_gap(wiring: Wiring) {
    let mut waypost = Waypost::start(wiring).await;
    let mut chain = Chain::new();
    let mut contents = multihashes("walk", 300);
    let published: Vec<_> = contents.iter().map(|content| chain.add(content, &[content])).collect();
    let publisher = MockPublisher::start(&chain).await;
    publisher.fail(published[100].cid, Fault::Stall);
    waypost.announce(&publisher).await;
    eventually("the walk to stall", async || publisher.fetches(published[100].cid) > 0).await;

    waypost.kill();
    publisher.heal();
    waypost.restart().await;
    contents.push(multihash("new"));
    chain.add("new", &[multihash("new")]);
    waypost.sync(&publisher).await;

    assert_eq!(waypost.count_missing(&contents).await, 0);
    assert_eq!(publisher.fetches(published[250].cid), 1, "the walk began again");
}

async fn a_kill_in_mid_advertisement_resumes_from_the_last_commit(wiring: Wiring) {
    let mut waypost = Waypost::start(wiring).await;
    let mut chain = Chain::new();
    chain.entries_per_chunk = 5_000;
    let contents = multihashes("large", 30_000);
    let published = chain.add("context", &contents);
    let publisher = MockPublisher::start(&chain).await;
    publisher.fail(published.blocks[4], Fault::Stall);
    waypost.announce(&publisher).await;
    poll_until("a commit", async || waypost.status(published.cid).await, |status| status["Multihashes"] == 20_000)
        .await;

    waypost.kill();
    publisher.heal();
    waypost.restart().await;

    assert_eq!(waypost.settled(published.cid).await["Multihashes"], 30_000);
    assert_eq!(waypost.count_missing(&Vec::from_iter(contents.iter().step_by(37))).await, 0);
    assert_eq!(publisher.fetches(published.blocks[3]), 1);
}

async fn a_paused_worker_that_lost_its_claim_cannot_commit(wiring: Wiring) {
    let mut waypost = Waypost::builder(wiring).flag("--fetch-timeout", "60s").start().await;
    let mut chain = Chain::new();
    let published = chain.add("context", &[multihash("removed")]);
    let publisher = MockPublisher::start(&chain).await;
    publisher.fail_times(published.blocks[0], Fault::Stall, 1);
    waypost.announce(&publisher).await;
    eventually("the fetch to stall", async || publisher.fetches(published.blocks[0]) > 0).await;

    waypost.process(Service::Ingester).signal(Signal::STOP);
    let removal = chain.remove("context").cid.to_bytes();
    let _successor = waypost.extra_ingester().await;
    let pool = waypost.database().pool();
    let is_applied = "select exists (select from advertisement_outcomes where cid = $1)";
    eventually("the takeover", async || sqlx::query_scalar(is_applied).bind(&removal).fetch_one(&pool).await.unwrap())
        .await;
    publisher.heal();
    waypost.process(Service::Ingester).signal(Signal::CONT);

    waypost.process(Service::Ingester).printed("another worker has taken over").await;
    assert!(waypost.providers(multihash("removed")).await.is_empty());
}

async fn a_sync_outlasts_a_database_outage(wiring: Wiring) {
    let mut waypost = Waypost::builder(wiring).database_proxy().start().await;
    let mut chain = Chain::new();
    let contents = multihashes("outage", 20);
    let published: Vec<_> = contents.iter().map(|content| chain.add(content, &[content])).collect();
    let publisher = MockPublisher::start(&chain).await;
    publisher.fail(published[10].blocks[0], Fault::Stall);
    waypost.announce(&publisher).await;
    eventually("the fetch to stall", async || publisher.fetches(published[10].blocks[0]) > 0).await;

    waypost.proxy().cut();
    publisher.heal();
    waypost.process(Service::Ingester).printed("the sync was interrupted").await;
    waypost.proxy().restore();
    waypost.ready().await;

    waypost.settled(published[19].cid).await;
    assert_eq!(waypost.count_missing(&contents).await, 0);
}

/// What a repeat finds may be a commit that the primary has recovered but the standby never got.
#[tokio::test]
async fn even_a_repeated_write_waits_for_the_synchronous_standby() {
    let (waypost, key) = (Waypost::builder(Wiring::Serve).private_postgres().start().await, Key::ed25519());
    let (name, record) = (NameRecord::new(&key, 1), SignedPut::new(&key, &[multihash("content")]));
    let statuses = async || {
        let peer = key.peer_id();
        let (name, record) =
            tokio::join!(waypost.put_name(NameRoute::Protobuf, &peer, name.v2()), waypost.put(&record));
        [name.status, record.status]
    };
    eventually_eq(statuses, [200; 2]).await;

    let url = format!("postgres:///postgres?user=waypost&host={}/postgres", waypost.data_dir().display());
    let mut connection = Database::new(url).unwrap().connect("test").await.unwrap();
    for statement in ["alter system set synchronous_standby_names = 'absent'", "select pg_reload_conf()"] {
        sqlx::raw_sql(statement).execute(&mut connection).await.unwrap();
    }

    eventually_eq(statuses, [503; 2]).await;
}
