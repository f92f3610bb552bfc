//! What a caller sees of a channel, in both wirings. The health service stands in for any service.

use std::time::Duration;

use axum::Router;
use tokio::net::TcpListener;
use tonic::{Code, Request, service::Routes};
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};
use waypost_runtime::{
    grpc::{self, Channel},
    health::Readiness,
    http,
    shutdown::Shutdown,
};

fn listen() -> anyhow::Result<(TcpListener, Channel)> {
    let listener = http::bind("127.0.0.1:0".parse()?)?;
    let channel = Channel::remote(&format!("http://{}", listener.local_addr()?), None)?;
    Ok((listener, channel))
}

async fn call(channel: Channel, timeout: Option<Duration>) -> Code {
    let mut request = Request::new(HealthCheckRequest::default());
    timeout.inspect(|timeout| request.set_timeout(*timeout));
    HealthClient::new(channel).check(request).await.map_or_else(|status| status.code(), |_| Code::Ok)
}

fn never_answers() -> Channel {
    Channel::local(Routes::from(Router::new().fallback(std::future::pending::<()>)))
}

#[tokio::test]
async fn a_silent_service_runs_into_the_callers_deadline() {
    let (_never_accepts, remote) = listen().unwrap();
    for channel in [never_answers(), remote] {
        assert_eq!(call(channel, Some(Duration::from_millis(50))).await, Code::DeadlineExceeded);
    }
}

#[tokio::test(start_paused = true)]
async fn a_call_without_a_deadline_gets_twenty_seconds() {
    let started = tokio::time::Instant::now();
    assert_eq!(call(never_answers(), None).await, Code::DeadlineExceeded);
    assert_eq!(started.elapsed().as_secs(), 20);
}

#[tokio::test]
async fn a_watcher_does_not_hold_up_the_drain_and_the_server_then_reads_as_unavailable() {
    let ((listener, channel), shutdown) = (listen().unwrap(), Shutdown::new());
    grpc::serve(listener, "example", Routes::default(), None, &Readiness::default(), &shutdown).await;
    let _watching = HealthClient::new(channel.clone()).watch(HealthCheckRequest::default()).await.unwrap();

    tokio::time::timeout(Duration::from_secs(60), shutdown.drain()).await.unwrap();

    assert_eq!(call(channel, None).await, Code::Unavailable);
}

#[tokio::test]
async fn only_a_plain_http_origin_names_a_service() {
    for url in ["", "finder:3030", "https://finder:3030", "http://finder:3030/path"] {
        assert!(Channel::remote(url, None).is_err(), "{url}");
    }
}
