//! A lookup sees every acknowledged write, whichever replica took the one and answers the other.

use futures::future::join_all;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    time::timeout,
};
use waypost_e2e::{PATIENCE, Service, Signal, Stock, Waypost, Wiring, eventually};
use waypost_testkit::{Chain, MockPublisher, SignedPut, multihash, raw_cid};

async fn beside(first: &Waypost, wiring: Wiring) -> Waypost {
    Waypost::builder(wiring).database_url(first.database().url()).start().await
}

/// Only lookups make it take the lease.
async fn await_lease(waypost: &Waypost) {
    let (is_leased, pool) =
        ("select lease_until > now() + interval '0.6 s' from index_head", waypost.database().pool());
    eventually("the lease", async || {
        waypost.providers(multihash("anything")).await;
        sqlx::query_scalar(is_leased).fetch_one(&pool).await.unwrap()
    })
    .await;
}

/// Makes each kind of write, and asks every reader the moment that it is acknowledged.
async fn write_and_read(writer: &Waypost, readers: &[&Waypost]) {
    let mut chain = Chain::new();
    let (publisher, peer) = (MockPublisher::start(&chain).await, chain.peer_id());
    let [put, advertised] = ["put", "advertised"].map(|kind| multihash(format!("{kind} {peer}")));
    let expect = async |content, providers: usize, after: &str| {
        let answers = join_all(readers.iter().map(|reader| reader.providers(content))).await;
        assert_eq!(Vec::from_iter(answers.iter().map(Vec::len)), vec![providers; readers.len()], "after {after}");
    };

    expect(put, 0, "nothing").await;
    writer.put(&SignedPut::new(&chain.key, &[put])).await.expect(200);
    expect(put, 1, "a PUT").await;

    chain.add("context", &[advertised]);
    writer.sync(&publisher).await;
    expect(advertised, 1, "an advertisement").await;

    chain.remove("context");
    writer.sync(&publisher).await;
    expect(advertised, 0, "a removal").await;

    writer.command(&["admin", "block", &peer]).await;
    expect(put, 0, "a block").await;

    expect(Stock::empty().await.add_segment(writer).await[0], 1, "a segment").await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn every_replica_sees_each_write_at_once() {
    let first = Waypost::start(Wiring::Serve).await;
    await_lease(&first).await;
    write_and_read(&first, &[&first]).await;

    await_lease(&first).await;
    let second = beside(&first, Wiring::Serve).await;
    write_and_read(&second, &[&first, &second]).await;

    let separate = beside(&first, Wiring::Separate).await;
    for writer in [&first, &separate] {
        write_and_read(writer, &[&first, &second, &separate]).await;
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_router_that_was_stopped_under_its_lease_sees_what_was_written_meanwhile() {
    let mut first = Waypost::start(Wiring::Serve).await;
    await_lease(&first).await;

    first.process(Service::Edge).signal(Signal::STOP);
    let second = beside(&first, Wiring::Serve).await;
    let written = Stock::empty().await.put(&second).await;
    // Sent before it wakes, so that the lookup races with whatever would tell it.
    let mut lookup = TcpStream::connect(first.url("").replace("http://", "")).await.unwrap();
    let request = format!("GET /cid/{} HTTP/1.0\r\n\r\n", raw_cid(written[0]));
    lookup.write_all(request.as_bytes()).await.unwrap();
    first.process(Service::Edge).signal(Signal::CONT);

    let mut answer = String::new();
    timeout(PATIENCE, lookup.read_to_string(&mut answer)).await.unwrap().unwrap();
    assert!(answer.starts_with("HTTP/1.0 200"), "{answer}");
}
