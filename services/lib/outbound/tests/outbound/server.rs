//! A server that answers with scripted bytes, and a client that may reach it.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering},
};

use tokio::{
    io::{AsyncBufReadExt, AsyncRead, AsyncWrite, AsyncWriteExt, BufReader},
    net::TcpListener,
};
use tokio_rustls::TlsAcceptor;
use waypost_formats::network::Networks;
use waypost_outbound::{Client, Config, FetchError, Request};

pub const LIMIT: usize = 1000;

/// Turns the head of a request into the bytes of its reply.
pub trait Script: Fn(&str) -> Vec<u8> + Clone + Send + 'static {}
impl<F: Fn(&str) -> Vec<u8> + Clone + Send + 'static> Script for F {}

pub struct Server {
    pub origin: String,
    connections: Arc<AtomicUsize>,
}

impl Server {
    pub async fn start(script: impl Script) -> Self {
        Self::start_on("127.0.0.1", None, script).await
    }

    pub async fn start_on(ip: &str, tls: Option<TlsAcceptor>, script: impl Script) -> Self {
        let listener = TcpListener::bind((ip, 0)).await.unwrap();
        let origin = format!("{}://{}", if tls.is_some() { "https" } else { "http" }, listener.local_addr().unwrap());
        let connections = Arc::new(AtomicUsize::new(0));
        let count = Arc::clone(&connections);
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                count.fetch_add(1, Ordering::SeqCst);
                let (tls, script) = (tls.clone(), script.clone());
                tokio::spawn(async move {
                    match tls {
                        Some(tls) => answer(tls.accept(stream).await?, script).await,
                        None => answer(stream, script).await,
                    }
                });
            }
        });
        Self { origin, connections }
    }

    pub fn connections(&self) -> usize {
        self.connections.load(Ordering::SeqCst)
    }

    /// The origin with `localhost` for its host.
    pub fn by_name(&self) -> String {
        self.origin.replace("127.0.0.1", "localhost")
    }
}

async fn answer(stream: impl AsyncRead + AsyncWrite + Unpin, script: impl Script) -> std::io::Result<()> {
    let mut stream = BufReader::new(stream);
    let mut head = String::new();
    while stream.read_line(&mut head).await? > 0 {
        if head.ends_with("\r\n\r\n") {
            let reply = script(&std::mem::take(&mut head));
            stream.write_all(&reply).await?;
            stream.flush().await?;
            if String::from_utf8_lossy(&reply).contains("connection: close") {
                break;
            }
        }
    }
    Ok(())
}

pub fn reply(status: u16, header: &str, body: &[u8]) -> Vec<u8> {
    let head = format!("HTTP/1.1 {status} X\r\n{header}\r\ncontent-length: {}\r\n\r\n", body.len());
    [head.as_bytes(), body].concat()
}

pub fn hello(_: &str) -> Vec<u8> {
    reply(200, "content-type: text/plain", b"hello")
}

pub fn only_127_0_0_1() -> Networks {
    Networks::new(vec!["127.0.0.1/32".parse().unwrap()])
}

pub fn client() -> Client {
    Client::new(&Config::default(), only_127_0_0_1()).unwrap()
}

pub async fn get(client: &Client, url: &str) -> Result<String, FetchError> {
    let response = client.get(Request::new(url.parse().unwrap(), LIMIT)).await?;
    Ok(String::from_utf8(response.body.into()).unwrap())
}
