//! Stopping on a signal.

use std::time::Duration;

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};
use waypost_e2e::{Service, Signal, Waypost, Wiring, eventually, eventually_eq, in_both_wirings};
use waypost_testkit::{Chain, Fault, Key, MockPublisher, SignedPut, multihash};

in_both_wirings!(
    a_request_in_flight_is_finished,
    it_serves_on_while_unready_until_a_second_signal,
    a_client_that_never_finishes_does_not_keep_it_alive,
    a_sync_is_handed_on,
);

fn address(waypost: &Waypost) -> String {
    waypost.url("").replace("http://", "")
}

/// A PUT whose handler is known to be waiting for the body.
async fn begin_put(waypost: &Waypost, length: usize) -> TcpStream {
    let mut stream = TcpStream::connect(address(waypost)).await.unwrap();
    let headers = format!("host: test\r\nexpect: 100-continue\r\ncontent-length: {length}\r\n");
    stream.write_all(format!("PUT /routing/v1/providers HTTP/1.1\r\n{headers}\r\n").as_bytes()).await.unwrap();
    let mut go_ahead = [0; 25];
    stream.read_exact(&mut go_ahead).await.unwrap();
    assert_eq!(&go_ahead, b"HTTP/1.1 100 Continue\r\n\r\n");
    stream
}

async fn a_request_in_flight_is_finished(wiring: Wiring) {
    let mut waypost = Waypost::start(wiring).await;
    let body = SignedPut::new(&Key::ed25519(), &[multihash("content")]).body();
    let _idle = TcpStream::connect(address(&waypost)).await.unwrap();
    let mut put = begin_put(&waypost, body.len()).await;

    waypost.process(Service::Edge).signal(Signal::TERM);
    eventually("the port to close", async || TcpStream::connect(address(&waypost)).await.is_err()).await;
    put.write_all(body.as_bytes()).await.unwrap();

    let mut response = String::new();
    put.read_to_string(&mut response).await.unwrap();
    assert!(response.starts_with("HTTP/1.1 200"), "{response}");
    for service in [Service::Edge, Service::Verifier, Service::Ingester, Service::Finder] {
        if wiring == Wiring::Separate && service != Service::Edge {
            waypost.process(service).signal(Signal::INT);
        }
        assert!(waypost.process(service).exit().await.success());
    }
    assert!(!waypost.logs().contains("--shutdown-timeout"), "the drain ran into its deadline");
    waypost.restart().await;
    assert_eq!(waypost.providers(multihash("content")).await.len(), 1);
}

async fn it_serves_on_while_unready_until_a_second_signal(wiring: Wiring) {
    let mut waypost = Waypost::builder(wiring).flag("--shutdown-delay", "1h").start().await;

    waypost.process(Service::Finder).signal(Signal::TERM);

    eventually_eq(async || waypost.get("/ready").await.status, 503).await;
    waypost.put(&SignedPut::new(&Key::ed25519(), &[multihash("content")])).await.expect(200);
    assert_eq!(waypost.providers(multihash("content")).await.len(), 1);
    waypost.process(Service::Finder).signal(Signal::TERM);
    assert!(waypost.process(Service::Finder).exit().await.success());
}

async fn a_client_that_never_finishes_does_not_keep_it_alive(wiring: Wiring) {
    let mut waypost = Waypost::builder(wiring).flag("--shutdown-timeout", "200ms").start().await;
    let _stuck = begin_put(&waypost, 100).await;

    waypost.process(Service::Edge).signal(Signal::TERM);

    assert!(waypost.process(Service::Edge).exit().await.success());
    assert!(waypost.logs().contains("--shutdown-timeout"));
}

async fn a_sync_is_handed_on(wiring: Wiring) {
    let mut waypost = Waypost::builder(wiring).flag("--fetch-timeout", "1m").start().await;
    let mut chain = Chain::new();
    let entries = chain.add("context", &[multihash("content")]).blocks[0];
    let publisher = MockPublisher::start(&chain).await;
    publisher.fail_times(entries, Fault::Delay(Duration::from_hours(1)), 1);
    waypost.announce(&publisher).await;
    eventually("the fetch to begin", async || publisher.fetches(entries) == 1).await;

    waypost.process(Service::Ingester).signal(Signal::TERM);

    assert!(waypost.process(Service::Ingester).exit().await.success());
    assert!(!waypost.logs().contains("--shutdown-timeout"), "the drain waited for the publisher");
    waypost.restart().await;
    waypost.found(multihash("content")).await;
}
