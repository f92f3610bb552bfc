use std::{cell::Cell, env, io::Write, time::Duration};

use flate2::{Compression, write::GzEncoder};
use tokio::{net::TcpSocket, process::Command};
use waypost_formats::network::Networks;
use waypost_outbound::{Client, Config, FetchError, Redirects, Refusal, Request};

use crate::server::*;

fn redirect(to: &str) -> Vec<u8> {
    reply(302, &format!("location: {to}"), b"")
}

async fn redirecting(to: &str) -> Server {
    let to = to.to_owned();
    Server::start(move |_: &str| redirect(&to)).await
}

#[tokio::test]
async fn fetches_send_their_headers_and_share_a_connection() {
    let echo = Server::start(|head: &str| reply(200, "content-type: text/plain", head.as_bytes())).await;
    let client = client();
    let request =
        Request { headers: vec![("x-kind", "chunk")], ..Request::new(echo.by_name().parse().unwrap(), LIMIT) };

    for _ in 0..3 {
        let response = client.get(request.clone()).await.unwrap();
        let head = String::from_utf8_lossy(&response.body);
        assert!(
            ["x-kind: chunk", "user-agent: waypost/", "accept-encoding: gzip"].iter().all(|line| head.contains(line))
        );
        assert_eq!(response.content_type.as_deref(), Some("text/plain"));
    }
    assert_eq!(echo.connections(), 1);
}

#[tokio::test]
async fn when_large_replies_have_grown_many_buffers_the_longest_idle_connections_are_closed() {
    let (client, mut servers) = (client(), Vec::new());
    let fetch =
        async |server: &Server| client.get(Request::new(server.origin.parse().unwrap(), 1 << 20)).await.unwrap();
    for _ in 0..100 {
        servers.push(Server::start(|_: &str| reply(200, "x: y", &vec![0; 300_000])).await);
        fetch(&servers[servers.len() - 1]).await;
    }

    fetch(&servers[0]).await;
    fetch(&servers[90]).await;

    assert_eq!((servers[0].connections(), servers[90].connections()), (2, 1));
}

#[tokio::test]
async fn room_is_asked_for_what_arrives_and_not_for_what_is_promised() {
    let config = Config { fetch_timeout: Duration::from_millis(500), ..Config::default() };
    let client = Client::new(&config, only_127_0_0_1()).unwrap();
    for (promised, expected) in [(4, 4), (LIMIT, 8)] {
        let sent = format!("HTTP/1.1 200 OK\r\ncontent-length: {promised}\r\n\r\nhalf");
        let (server, asked) = (Server::start(move |_: &str| sent.clone().into()).await, Cell::new(0));

        let request = Request::new(server.origin.parse().unwrap(), LIMIT);
        let _ = client.get_within(request, async |bytes| asked.set(bytes)).await;

        assert_eq!(asked.get(), expected);
    }
}

#[tokio::test]
async fn only_200_is_a_success() {
    for status in [204, 206, 302, 404, 503] {
        let server = Server::start(move |_: &str| reply(status, "x: y", b"")).await;
        assert_eq!(get(&client(), &server.origin).await, Err(FetchError::Status(status)));
    }
}

#[tokio::test]
async fn a_non_public_host_is_never_dialled_by_address_or_by_name() {
    let server = Server::start(hello).await;
    let client = Client::new(&Config::default(), Networks::default()).unwrap();

    for url in [server.origin.clone(), server.by_name()] {
        let error = get(&client, &url).await.unwrap_err();
        assert_eq!(error, Refusal::NotPublic.into());
        assert!(error.to_string().contains("--allow-net") && !error.to_string().contains("127."));
    }
    assert_eq!(server.connections(), 0);
}

#[tokio::test]
#[cfg_attr(not(target_os = "linux"), ignore = "only Linux has 127.0.0.2 without set-up")]
async fn a_redirect_cannot_leave_the_permitted_networks() {
    let inside = Server::start_on("127.0.0.2", None, hello).await;

    assert_eq!(get(&client(), &redirecting(&inside.origin).await.origin).await, Err(Refusal::NotPublic.into()));
    assert_eq!(inside.connections(), 0);
}

#[tokio::test]
async fn five_redirects_are_followed_and_no_more() {
    let countdown = Server::start(|head: &str| match head[5..6].parse::<u8>().unwrap() {
        0 => hello(head),
        left => redirect(&(left - 1).to_string()),
    });
    let origin = countdown.await.origin;

    assert_eq!(get(&client(), &format!("{origin}/5")).await.unwrap(), "hello");
    assert_eq!(get(&client(), &format!("{origin}/6")).await, Err(Refusal::TooManyRedirects.into()));
}

#[tokio::test]
async fn a_redirect_may_be_held_to_its_origin_and_never_carries_credentials() {
    let echo = Server::start(|head: &str| reply(200, "x: y", head.as_bytes())).await;
    let first = redirecting(&echo.origin.replace("://", "://name:word@")).await;
    let held = Request { redirects: Redirects::SameOrigin, ..Request::new(first.origin.parse().unwrap(), LIMIT) };

    assert_eq!(client().get(held).await.unwrap_err(), Refusal::OtherOrigin.into());
    assert_eq!(echo.connections(), 0);
    assert!(!get(&client(), &first.origin).await.unwrap().contains("authorization"));
    assert_eq!(get(&client(), &redirecting("data:,hello").await.origin).await, Err(Refusal::NotHttp.into()));
}

#[tokio::test]
async fn the_size_limit_counts_inflated_bytes() {
    let plain = |body: &[u8]| reply(200, "x: y", body);
    let unsized_body = |body: &[u8]| [b"HTTP/1.1 200 OK\r\nconnection: close\r\n\r\n", body].concat();
    let gzip = |body: &[u8]| {
        let mut encoder = GzEncoder::new(Vec::new(), Compression::best());
        encoder.write_all(body).unwrap();
        reply(200, "content-encoding: gzip", &encoder.finish().unwrap())
    };
    let client = client();
    for frame in [plain, unsized_body, gzip] {
        for (size, expected) in [(LIMIT, Ok(LIMIT)), (LIMIT + 1, Err(FetchError::TooLarge { limit: LIMIT }))] {
            let server = Server::start(move |_: &str| frame(&vec![b'a'; size])).await;
            assert_eq!(get(&client, &server.origin).await.map(|body| body.len()), expected);
        }
    }
}

#[tokio::test]
async fn silence_before_or_within_a_reply_times_out() {
    let config = Config { fetch_timeout: Duration::from_millis(100), ..Config::default() };
    let client = Client::new(&config, only_127_0_0_1()).unwrap();
    for sent in ["", "HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\nhalf"] {
        let server = Server::start(move |_: &str| sent.into()).await;
        assert_eq!(get(&client, &server.origin).await, Err(FetchError::TimedOut));
    }
}

#[tokio::test]
async fn a_failure_is_named_without_repeating_what_was_fetched() {
    // Bound but not listening, so the port is closed and stays ours.
    let closed = TcpSocket::new_v4().unwrap();
    closed.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let error = get(&client(), &format!("http://{}", closed.local_addr().unwrap())).await.unwrap_err();
    assert_eq!(error.to_string(), "connection refused");

    for sent in ["secret banner\r\n\r\n", "HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: 99\r\n\r\nsecret"] {
        let server = Server::start(move |_: &str| sent.into()).await;
        let message = get(&client(), &server.origin).await.unwrap_err().to_string();
        assert_eq!(message, "the reply was cut short, or is not valid HTTP or gzip");
    }
}

/// The environment cannot be changed safely in a running process, so this runs another test in a child.
#[tokio::test]
async fn proxy_variables_are_ignored_and_system_roots_are_not_needed() {
    let (proxy, empty) = (Server::start(hello).await, tempfile::tempdir().unwrap());
    let child = Command::new(env::current_exe().unwrap())
        .args(["--exact", "fetching::fetches_send_their_headers_and_share_a_connection"])
        .env_clear()
        .envs(["http_proxy", "HTTP_PROXY", "ALL_PROXY"].map(|name| (name, &proxy.origin)))
        .envs([("SSL_CERT_DIR", empty.path()), ("SSL_CERT_FILE", &empty.path().join("none.pem"))])
        .output();

    let report = String::from_utf8(child.await.unwrap().stdout).unwrap();

    assert!(report.contains("1 passed"), "{report}");
    assert_eq!(proxy.connections(), 0);
}
