//! The server side of a service that runs as its own process.

use std::time::Duration;

use futures::{Stream, StreamExt};
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::server::TlsStream;
use tonic::{
    service::Routes,
    transport::{Server, server::TcpIncoming},
};
use tonic_health::{ServingStatus, server::HealthReporter};

use super::{CONNECTION_WINDOW, STREAM_WINDOW, Tls};
use crate::{health::Readiness, shutdown::Shutdown, telemetry};

const PING_INTERVAL: Duration = Duration::from_secs(30);
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);
const MOST_HANDSHAKES: usize = 1_024;
/// One connection carries a whole edge's calls, so a burst of abandoned ones is no reason to close it.
const MAX_PENDING_RESETS: usize = 4096;

/// Serves `routes` in the background until shutdown, which waits for the calls in flight. The gRPC health service
/// beside it follows `readiness`, under both `name` and the empty name. With `tls`, only callers with a
/// certificate that it trusts are served.
pub async fn serve(
    listener: TcpListener,
    name: &'static str,
    routes: Routes,
    tls: Option<Tls>,
    readiness: &Readiness,
    shutdown: &Shutdown,
) {
    let (reporter, health) = tonic_health::server::health_reporter();
    report(&reporter, name, false).await;
    shutdown.spawn(follow(reporter, name, readiness.clone(), shutdown.clone()));

    let router = Server::builder()
        .http2_keepalive_interval(Some(PING_INTERVAL))
        .http2_max_pending_accept_reset_streams(Some(MAX_PENDING_RESETS))
        .initial_stream_window_size(STREAM_WINDOW)
        .initial_connection_window_size(CONNECTION_WINDOW)
        .trace_fn(span_of)
        .add_routes(routes.add_service(health));
    let (incoming, stop) =
        (TcpIncoming::from(listener).with_nodelay(Some(true)), shutdown.own_token().cancelled_owned());
    let readiness = readiness.clone();
    shutdown.spawn(async move {
        let served = match tls {
            Some(tls) => router.serve_with_incoming_shutdown(secured(incoming, tls), stop).await,
            None => router.serve_with_incoming_shutdown(incoming, stop).await,
        };
        if let Err(error) = served {
            tracing::error!(%error, "the gRPC server stopped");
            readiness.set("gRPC server", Err("stopped".into()));
        }
    });
}

/// Shakes hands with many callers at once, so that a silent one delays no other.
fn secured(incoming: TcpIncoming, tls: Tls) -> impl Stream<Item = std::io::Result<TlsStream<TcpStream>>> {
    let handshakes = incoming.map(move |accepted| {
        let acceptor = tls.acceptor();
        async move {
            let shaken = tokio::time::timeout(HANDSHAKE_TIMEOUT, acceptor.accept(accepted.ok()?)).await.ok()?;
            shaken.inspect_err(|error| tracing::info!(%error, "a caller was refused")).ok().map(Ok)
        }
    });
    handshakes.buffer_unordered(MOST_HANDSHAKES).filter_map(std::future::ready)
}

fn span_of(request: &http::Request<()>) -> tracing::Span {
    let method = request.uri().path().trim_start_matches('/');
    if method.starts_with("grpc.health.") {
        return tracing::Span::none();
    }
    let span = tracing::info_span!(
        "grpc request",
        otel.name = method,
        otel.kind = "server",
        rpc.system.name = "grpc",
        rpc.method = method
    );
    telemetry::adopt_context(&span, request.headers());
    span
}

async fn follow(mut reporter: HealthReporter, name: &str, readiness: Readiness, shutdown: Shutdown) {
    let mut changes = readiness.changes();
    while !shutdown.is_requested() {
        let ready = changes.borrow_and_update().is_empty();
        report(&reporter, name, ready).await;
        tokio::select! {
            _ = changes.changed() => {}
            () = shutdown.requested() => {}
        }
    }
    report(&reporter, name, false).await;
    // This ends the streams of watchers, which would otherwise hold up the drain.
    reporter.clear_service_status("").await;
    reporter.clear_service_status(name).await;
}

async fn report(reporter: &HealthReporter, name: &str, ready: bool) {
    let status = if ready { ServingStatus::Serving } else { ServingStatus::NotServing };
    reporter.set_service_status("", status).await;
    reporter.set_service_status(name, status).await;
}
