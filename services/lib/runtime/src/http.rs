//! Serves HTTP/1.1, with limits on what slow and silent clients can hold.

mod seats;

use std::{
    io,
    net::SocketAddr,
    pin::pin,
    sync::atomic::{AtomicBool, Ordering},
    time::Duration,
};

use axum::{Router, extract::ConnectInfo};
use futures::TryFutureExt;
use http::{HeaderValue, header::CONNECTION};
use hyper::{body::Incoming, server::conn::http1, service::service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tower::Service;

use self::seats::{Seat, Seats};
use crate::{background, shutdown::Shutdown};

const BACKLOG: u32 = 4096;
/// For each listener, if the limit on open files allows.
const MOST_CONNECTIONS: u64 = 8_192;
/// What a connection may buffer, and so the longest request line and headers.
const BUFFER_BYTES: usize = 32 << 10;
/// How long a new connection gets to send the headers of its first request.
const FIRST_REQUEST_TIMEOUT: Duration = Duration::from_secs(15);
/// Longer than the 90 s for which Go clients keep an idle connection: a PUT that raced our close would be lost.
const IDLE_TIMEOUT: Duration = Duration::from_secs(120);
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// Opens a listener that can take a burst of connections, and the port of a process that was just killed.
pub fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

/// Serves `router` in the background until shutdown, which waits for the requests in flight.
/// Handlers can extract `ConnectInfo<SocketAddr>`.
pub fn serve(listener: TcpListener, router: Router, shutdown: &Shutdown) {
    // This builds each route once, instead of on every request.
    let router: Router = router.with_state(());
    let connections = shutdown.clone();
    // Three listeners then leave a quarter of the open files to Postgres, other services and publishers.
    let share_of_files = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX) / 4;
    let seats = Seats::new(share_of_files.min(MOST_CONNECTIONS) as usize);
    let accepting = async move {
        loop {
            match listener.accept().await {
                Ok((stream, client)) => {
                    let seat = seats.take().await;
                    connections.spawn(serve_connection(stream, client, seat, router.clone(), connections.clone()));
                }
                Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    // Usually a lack of file descriptors, which passes as connections close.
                    tracing::warn!(%error, "cannot accept a connection");
                    tokio::time::sleep(ACCEPT_PAUSE).await;
                }
            }
        }
    };
    shutdown.spawn(shutdown.own_token().run_until_cancelled_owned(accepting));
}

async fn serve_connection(stream: TcpStream, client: SocketAddr, seat: Seat, router: Router, shutdown: Shutdown) {
    let stop = shutdown.own_token();
    let _ = stream.set_nodelay(true);
    // Drops a client that has stopped reading its response.
    #[cfg(target_os = "linux")]
    let _ = socket2::SockRef::from(&stream).set_tcp_user_timeout(Some(IDLE_TIMEOUT));

    let has_spoken = AtomicBool::new(false);
    let service = service_fn(|mut request: http::Request<Incoming>| {
        has_spoken.store(true, Ordering::Relaxed);
        seat.note_request();
        background::REQUESTS.count(1);
        request.extensions_mut().insert(ConnectInfo(client));
        router.clone().call(request).map_ok(|mut response| {
            // A busy client moves on now. Were its connection closed later, that could cross its next request.
            if shutdown.is_leaving() {
                response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
            }
            response
        })
    });
    // Hyper's header timeout starts when the previous response ends, which makes it the idle timeout too.
    let mut builder = http1::Builder::new();
    builder
        .timer(TokioTimer::new())
        .header_read_timeout(IDLE_TIMEOUT)
        // Most replies are small, and one buffer is cheaper to send than several.
        .writev(false)
        .max_buf_size(BUFFER_BYTES)
        .max_header_size(BUFFER_BYTES);
    let mut connection = pin!(builder.serve_connection(TokioIo::new(stream), service));
    let stays_silent = async {
        tokio::time::sleep(FIRST_REQUEST_TIMEOUT).await;
        !has_spoken.load(Ordering::Relaxed)
    };
    tokio::select! {
        biased;
        _ = &mut connection => {}
        true = stays_silent => {}
        () = seat.dismissed() => tracing::debug!(%client, "the listener is full, so its oldest connection is closed"),
        () = stop.cancelled() => {
            connection.as_mut().graceful_shutdown();
            let _ = connection.await;
        }
    }
}

/// Lifts the soft limit on open files, often 1,024, as far as the system allows.
pub fn raise_open_file_limit() {
    let limit = getrlimit(Resource::Nofile);
    // macOS reports no hard limit, yet refuses anything above this.
    let wanted = limit.maximum.unwrap_or(10_240);
    if limit.current.is_some_and(|current| current < wanted)
        && let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: Some(wanted), ..limit })
    {
        tracing::warn!(%error, "cannot raise the limit on open files");
    }
}

#[tokio::test]
async fn a_leaving_process_asks_clients_to_reconnect() {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    let (listener, shutdown) = (bind(([127, 0, 0, 1], 0).into()).unwrap(), Shutdown::new());
    let mut client = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
    serve(listener, Router::new(), &shutdown);
    let mut is_told_to_close = async || {
        client.write_all(b"GET / HTTP/1.1\r\nhost: test\r\n\r\n").await.unwrap();
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            head.push(client.read_u8().await.unwrap().into());
        }
        head.contains("connection: close")
    };
    assert!(!is_told_to_close().await);

    let config = crate::shutdown::Config { shutdown_delay: Duration::from_hours(1), shutdown_timeout: Duration::ZERO };
    let readiness = crate::health::Readiness::default();
    tokio::select! {
        biased;
        () = shutdown.wind_down(&config, &readiness) => panic!("it did not wait"),
        is_told = is_told_to_close() => assert!(is_told),
    }
}
