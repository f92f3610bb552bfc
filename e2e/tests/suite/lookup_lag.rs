//! With `--max-lookup-lag`, lookups outlive an outage of Postgres for that long, and then give 503.

use waypost_e2e::{
    DatabaseProxy, Reply, Service, Stock, Waypost, Wiring, eventually, eventually_eq, in_both_wirings, segment_files,
};
use waypost_testkit::{Key, SignedPut, multihash, raw_cid};

in_both_wirings!(lookups_outlive_a_cut_link_within_the_lag, lookups_outlive_a_frozen_link_within_the_lag);

async fn lookups_outlive_a_cut_link_within_the_lag(wiring: Wiring) {
    outlive(wiring, DatabaseProxy::cut).await;
}

async fn lookups_outlive_a_frozen_link_within_the_lag(wiring: Wiring) {
    outlive(wiring, DatabaseProxy::freeze).await;
}

/// Two routers share the link: one that is never past its lag, and one that soon is.
async fn outlive(wiring: Wiring, fail: fn(&DatabaseProxy)) {
    let cache = tempfile::tempdir().unwrap();
    let patient = Waypost::builder(wiring).flag("--max-lookup-lag", "1h").flag("--cache-dir", cache.path());
    let patient = patient.database_proxy().start().await;
    let stock = Stock::of_each_form(&patient).await;
    let url = patient.database().url_through(patient.proxy().port());
    let hasty = Waypost::builder(wiring).flag("--max-lookup-lag", "1s").database_url(&url).start().await;
    eventually_eq(async || patient.count_missing(&stock.sample).await, 0).await;
    eventually("the cache", async || !segment_files(cache.path()).is_empty()).await;

    fail(patient.proxy());

    let [hit, miss] = [stock.sample[0], multihash("unknown")].map(|content| format!("/cid/{}", raw_cid(content)));
    let past_the_lag = async {
        eventually("a lookup to fail", async || {
            let status = hasty.get(&hit).await.status;
            assert!(matches!(status, 200 | 503), "{status}");
            status == 503
        })
        .await;
        eventually_eq(async || hasty.get(&miss).await.status, 503).await;
    };
    let unready = eventually_eq(async || hasty.get("/ready").await.status, 503);
    let record = SignedPut::new(&Key::ed25519(), &[multihash("refused")]);
    let (.., put) = tokio::join!(past_the_lag, unready, patient.put(&record));
    put.expect(503);
    let lag = async || patient.metric(Service::Finder, "waypost_finder_lag_seconds").await;
    eventually("the lag to show", async || lag().await > Some(3.0)).await;
    stock.check(&patient).await;
    patient.get("/ready").await.expect(200);
    Reply::to(patient.client().get(patient.admin_url(Service::Finder, "/ready"))).await.expect(200);

    patient.proxy().restore();
    eventually_eq(async || hasty.get(&hit).await.status, 200).await;
}
