//! What a finder remembers never hides a commit, on a primary or on its standby.

use waypost_e2e::{Service, Waypost, Wiring, eventually};
use waypost_testkit::{Chain, MockPublisher, multihashes};

use crate::postgres::Pair;

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_commit_among_open_transactions_shows_in_the_next_lookup() {
    let postgres = Pair::start(128).await;
    let writer = Waypost::builder(Wiring::Serve).database_url(&postgres.url()).start().await;
    let (mut chain, contents) = (Chain::new(), multihashes("content", 10_000));
    chain.add("context", &contents);
    writer.sync(&MockPublisher::start(&chain).await).await;
    drop(writer);
    let reader = |url: String| async move {
        let mut waypost =
            Waypost::builder(Wiring::Separate).flag("--no-migrate", "true").database_url(&url).start().await;
        waypost.process(Service::Ingester).kill();
        let outlines = async || waypost.metric(Service::Finder, "waypost_finder_outlines_bytes").await;
        // The fences come first, and alone are far less.
        eventually("the filter", async || outlines().await > Some(10_000.0)).await;
        waypost
    };
    let readers: [Waypost; 2] = tokio::join!(reader(postgres.url()), reader(postgres.standby_url())).into();

    // With an older transaction open and a newer one done, the commit moves neither end of a snapshot.
    let (mut older, mut removal, mut newer) = tokio::join!(postgres.connect(), postgres.connect(), postgres.connect());
    let write = "set synchronous_commit = remote_apply; select pg_logical_emit_message(true, 'test', 'anything')";
    sqlx::raw_sql("begin; update index_sweeps set started = started").execute(&mut older).await.unwrap();
    let remove = "begin; set synchronous_commit = remote_apply; update contexts set state = 'removed'";
    sqlx::raw_sql(remove).execute(&mut removal).await.unwrap();
    sqlx::raw_sql(write).execute(&mut newer).await.unwrap();
    for reader in &readers {
        assert_eq!(reader.count_missing(&contents[..200]).await, 0);
    }

    sqlx::raw_sql("commit").execute(&mut removal).await.unwrap();

    for reader in &readers {
        assert_eq!(reader.count_missing(&contents[..200]).await, 200);
    }
}
