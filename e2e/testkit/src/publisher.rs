//! A publisher's HTTP server on loopback, which can be told to misbehave.

mod replies;

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use bytes::Bytes;
use cid::Cid;
use http::HeaderMap;
use hyper::{server::conn::http1, service::service_fn};
use hyper_util::rt::TokioIo;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpListener,
    sync::watch,
    task::JoinSet,
};
use tokio_rustls::TlsAcceptor;
use tokio_util::task::AbortOnDropHandle;

use crate::chain::{Announce, Chain, Store};

/// How a publisher serves. The default is go-libipni's way.
#[derive(Clone, Default)]
pub struct Serving {
    /// Serve `/head` and `/{cid}` rather than under `/ipni/v1/ad`.
    pub layout_of_2022: bool,
    /// Answer 403 for what is not there, as storage buckets do.
    pub forbids_unknown: bool,
    /// A path such as `/ipni-provider/a`, under which everything is served.
    pub prefix: String,
    /// Serve HTTPS, with [`crate::TestCa::acceptor`].
    pub tls: Option<TlsAcceptor>,
    /// Compress for clients that accept it.
    pub gzip: bool,
    /// Redirect each request once, to the same server.
    pub redirects: bool,
}

/// What a request is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Target {
    Head,
    Block(Cid),
    /// Stands for every request.
    Everything,
}

impl From<Cid> for Target {
    fn from(cid: Cid) -> Self {
        Self::Block(cid)
    }
}

impl Target {
    fn covers(self, requested: Option<Self>) -> bool {
        self == Self::Everything || Some(self) == requested
    }
}

/// A way to answer badly.
#[derive(Clone, Debug)]
pub enum Fault {
    Status(u16),
    /// Accept the request and say nothing until [`MockPublisher::heal`].
    Stall,
    /// Send all but the last byte of the body, and that after [`MockPublisher::heal`].
    StallInBody,
    /// Answer properly, but late.
    Delay(Duration),
    /// Send half of the body, then close the connection.
    Cut,
    /// Send the body with one byte changed.
    WrongBytes,
    /// Send these bytes instead.
    Body(Bytes),
    /// Redirect to this URL.
    Redirect(String),
}

/// A request as it arrived.
#[derive(Clone, Debug)]
pub struct LoggedRequest {
    pub path: String,
    pub headers: HeaderMap,
    /// Absent if the path is not one that this publisher serves.
    pub target: Option<Target>,
}

/// Serves a chain, including whatever is published later, until it is dropped.
pub struct MockPublisher {
    state: Arc<State>,
    port: u16,
    _server: AbortOnDropHandle<()>,
}

struct State {
    store: Store,
    serving: Serving,
    faults: Mutex<Vec<PlannedFault>>,
    healed: watch::Sender<()>,
    log: Mutex<Vec<LoggedRequest>>,
    /// Each stalled body holds a clone.
    stalled_bodies: Arc<()>,
}

struct PlannedFault {
    target: Target,
    fault: Fault,
    remaining: usize,
}

impl MockPublisher {
    /// Serves `chain` as go-libipni would.
    pub async fn start(chain: &Chain) -> Self {
        Self::start_with(&chain.store, Serving::default()).await
    }

    /// Serves `store` in some other way.
    pub async fn start_with(store: &Store, serving: Serving) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let port = listener.local_addr().unwrap().port();
        let state = Arc::new(State {
            store: store.clone(),
            serving,
            faults: Mutex::default(),
            healed: watch::Sender::default(),
            log: Mutex::default(),
            stalled_bodies: Arc::default(),
        });
        Self { _server: AbortOnDropHandle::new(tokio::spawn(accept(listener, Arc::clone(&state)))), state, port }
    }

    /// Its port on 127.0.0.1.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// Its multiaddr.
    pub fn address(&self) -> String {
        let Serving { tls, prefix, .. } = &self.state.serving;
        let address = format!("/ip4/127.0.0.1/tcp/{}/{}", self.port, if tls.is_some() { "https" } else { "http" });
        if prefix.is_empty() {
            return address;
        }
        format!("{address}/http-path/{}", utf8_percent_encode(prefix, NON_ALPHANUMERIC))
    }

    /// An announce of its current head.
    pub fn announce(&self) -> Announce {
        let (head, _) = self.state.store.head().expect("publish something before announcing");
        Announce { head, publisher: self.state.store.publisher().into(), addresses: vec![self.address()] }
    }

    /// Answers requests for `target` with `fault` until [`Self::heal`].
    pub fn fail(&self, target: impl Into<Target>, fault: Fault) {
        self.fail_times(target, fault, usize::MAX);
    }

    /// Answers the next `times` requests for `target` with `fault`.
    pub fn fail_times(&self, target: impl Into<Target>, fault: Fault, times: usize) {
        self.state.faults.lock().unwrap().push(PlannedFault { target: target.into(), fault, remaining: times });
    }

    /// Replaces every fault with one answer to all requests, which makes it a stand-in for any web server.
    pub fn answer_all(&self, fault: Fault) {
        *self.state.faults.lock().unwrap() =
            vec![PlannedFault { target: Target::Everything, fault, remaining: usize::MAX }];
    }

    /// Ends the faults for `target` alone.
    pub fn stop_failing(&self, target: impl Into<Target>) {
        let target = target.into();
        self.state.faults.lock().unwrap().retain(|planned| planned.target != target);
    }

    /// Ends every fault, and answers the stalled requests.
    pub fn heal(&self) {
        self.state.faults.lock().unwrap().clear();
        self.state.healed.send_replace(());
    }

    /// How many clients are still waiting in a [`Fault::StallInBody`].
    pub fn stalled_bodies(&self) -> usize {
        Arc::strong_count(&self.state.stalled_bodies) - 1
    }

    /// Every request so far, oldest first.
    pub fn requests(&self) -> Vec<LoggedRequest> {
        self.state.log.lock().unwrap().clone()
    }

    /// How many requests for `target` have arrived.
    pub fn fetches(&self, target: impl Into<Target>) -> usize {
        let target = target.into();
        self.state.log.lock().unwrap().iter().filter(|request| target.covers(request.target)).count()
    }
}

async fn accept(listener: TcpListener, state: Arc<State>) {
    let mut connections = JoinSet::new();
    while let Ok((stream, _)) = listener.accept().await {
        let _ = stream.set_nodelay(true);
        let state = Arc::clone(&state);
        connections.spawn(async move {
            match &state.serving.tls {
                None => serve(stream, &state).await,
                Some(tls) => {
                    if let Ok(stream) = tls.accept(stream).await {
                        serve(stream, &state).await;
                    }
                }
            }
        });
    }
}

async fn serve(stream: impl AsyncRead + AsyncWrite + Unpin, state: &State) {
    let service = service_fn(async |request| Ok::<_, std::convert::Infallible>(state.answer(request).await));
    let _ = http1::Builder::new().serve_connection(TokioIo::new(stream), service).await;
}
