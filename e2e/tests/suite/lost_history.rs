//! After a restore, or a failover that lost commits, a running finder never answers from what was lost.

use tokio::time::sleep;
use waypost_e2e::{Backup, DatabaseProxy, LEASE, Stock, Waypost, Wiring, in_both_wirings, poll_until};
use waypost_testkit::{TestDatabase, raw_cid};

in_both_wirings!(a_finder_forgets_what_its_database_has_lost);

async fn a_finder_forgets_what_its_database_has_lost(wiring: Wiring) {
    let waypost = Waypost::builder(wiring).database_proxy().start().await;
    let (database, kept) = (waypost.database(), Stock::of_each_form(&waypost).await);
    let backup = Backup::of(database, &[]).await;
    let mut lost = Stock::of_each_form(&waypost).await;
    lost.check(&waypost).await;

    // Another history goes as far as the lost one, and the next goes further.
    for (further, fail) in [(0, vanish as fn(&DatabaseProxy)), (1, DatabaseProxy::cut)] {
        let (lost_head, lost_numbers) = numbers(database).await;
        go_back(&waypost, &backup, fail).await;
        let writer = Waypost::builder(Wiring::Serve).database_url(database.url()).start().await;
        let mut other = Stock::of_each_form(&writer).await;
        while numbers(database).await.0 < lost_head + further {
            other.put(&writer).await;
        }
        assert_eq!(numbers(database).await.1, lost_numbers, "the numbers were not used again");
        drop(writer);

        waypost.proxy().restore();
        assert_forgotten(&waypost, &lost).await;
        other.check(&waypost).await;
        kept.check(&waypost).await;
        lost = other;
    }

    go_back(&waypost, &backup, DatabaseProxy::cut).await;
    waypost.proxy().restore();
    assert_forgotten(&waypost, &lost).await;
    kept.check(&waypost).await;
}

/// The old server closes no connection, and the new one is not up yet.
fn vanish(proxy: &DatabaseProxy) {
    proxy.fail_over();
    proxy.cut();
}

async fn go_back(waypost: &Waypost, backup: &Backup, fail: fn(&DatabaseProxy)) {
    fail(waypost.proxy());
    tokio::join!(backup.restore_into(waypost.database()), sleep(LEASE));
}

/// The head of the log, and the last numbers of contexts and of peers.
async fn numbers(database: &TestDatabase) -> (i64, Vec<i64>) {
    let statement = "select number, array[(select max(number) from contexts), (select max(number) from put_peers)]
        from index_head";
    sqlx::query_as(statement).fetch_one(&database.pool()).await.unwrap()
}

/// The very first answer must be a miss.
async fn assert_forgotten(waypost: &Waypost, lost: &Stock) {
    for content in &lost.sample {
        let path = format!("/cid/{}", raw_cid(content));
        poll_until("an answer", async || waypost.get(&path).await, |reply| reply.status != 503).await.expect(404);
    }
}
