//! Segments in a folder, with `--segment-store`.

use std::time::Duration;

use waypost_e2e::{Clock, Service, Stock, Waypost, Wiring, eventually_eq, poll_until, segment_files};
use waypost_testkit::raw_cid;

/// With no cache, every answer is the store's.
#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn segments_move_from_postgres_to_a_folder_and_are_merged_there() {
    let (folder, mut stock) = (tempfile::tempdir().unwrap(), Stock::empty().await);
    let mut without_flag = Waypost::builder(Wiring::Serve).flag("--cache-size", "0").start().await;
    stock.add_segment(&without_flag).await;
    without_flag.kill();
    let (pool, mut clock) = (without_flag.database().pool(), Clock::of(&without_flag));
    let count = async |statement| sqlx::query_scalar::<_, i64>(statement).fetch_one(&pool).await.unwrap();
    let stored = async || (count("select count(*) from segment_files").await, segment_files(folder.path()).len());

    let builder = Waypost::builder(Wiring::Serve).database_url(without_flag.database().url()).flag("--cache-size", "0");
    let mut waypost = builder.flag("--segment-store", format!("file://{}", folder.path().display())).start().await;
    let in_folder = stock.add_segment(&waypost).await[0];
    waypost.kill();
    waypost.restart().await;
    assert_eq!(stored().await, (1, 1));
    stock.check(&waypost).await;

    for _ in 0..2 {
        stock.add_segment(&waypost).await;
    }
    eventually_eq(async || count("select count(*) from segments").await, 1).await;
    assert_eq!(stored().await.1, 4, "replaced files stay for a standby that is behind");
    clock.jump(Duration::from_mins(6)).await;
    eventually_eq(stored, (0, 1)).await;
    stock.check(&waypost).await;

    without_flag.process(Service::Edge).start();
    let readiness = async || {
        let reply = without_flag.client().get(without_flag.admin_url(Service::Finder, "/ready")).send().await.ok()?;
        Some((reply.status().as_u16(), reply.text().await.ok()?))
    };
    let names_the_flag =
        |reply: &Option<(u16, String)>| matches!(reply, Some((503, text)) if text.contains("--segment-store"));
    poll_until("the flag to be named", readiness, names_the_flag).await;
    without_flag.get(&format!("/cid/{}", raw_cid(in_folder))).await.expect(503);
}
