//! Racing providers on loopback, honest and otherwise.

use std::{
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use axum::{
    Router,
    body::Body,
    http::{StatusCode, Uri},
    response::{IntoResponse, Response},
};
use futures::{FutureExt, StreamExt, stream};
use waypost_formats::{
    Cid,
    hinted_uri::{Hint, HintedUri, Placement},
    network::Networks,
};
use waypost_outbound::{Client, Config};
use waypost_retrieval::{Block, MAX_BLOCK_BYTES, Session, Transport, car};
use waypost_runtime::{http, shutdown::Shutdown};

use crate::dag::{Dag, job};

const TEXT: &[u8] = b"one two one ";

type Log = Arc<Mutex<Vec<String>>>;

struct Server {
    port: u16,
    requests: Log,
}

impl Server {
    fn start(answer: impl Fn(&str) -> Response + Clone + Send + Sync + 'static) -> Self {
        let (listener, requests) = (http::bind(([127, 0, 0, 1], 0).into()).unwrap(), Log::default());
        let (port, log) = (listener.local_addr().unwrap().port(), Arc::clone(&requests));
        let handler = move |target: Uri| {
            log.lock().unwrap().push(target.to_string());
            std::future::ready(answer(target.path()))
        };
        http::serve(listener, Router::new().fallback(handler), &Shutdown::new());
        Self { port, requests }
    }

    /// Serves each block at `prefix` and its CID.
    fn of_blocks(dag: &Dag, prefix: &'static str) -> Self {
        let dag = dag.clone();
        Self::start(move |path| {
            let block = path.strip_prefix(prefix).and_then(|cid| dag.0.get(&cid.parse().ok()?));
            block.cloned().ok_or(StatusCode::NOT_FOUND).into_response()
        })
    }

    fn always(body: Vec<u8>) -> Self {
        Self::start(move |_| body.clone().into_response())
    }

    fn hint(&self, ending: &str) -> String {
        format!("provider=/ip4/127.0.0.1/tcp/{}/http{ending}", self.port)
    }
}

/// A file, and its blocks in order.
fn file() -> (Dag, [Cid; 3]) {
    let mut dag = Dag::default();
    let [one, two] = [b"one ", b"two "].map(|data| dag.raw(data));
    let root = dag.file(&[(one, 4), (two, 4), (one, 4)]);
    (dag, [root, one, two])
}

/// What was delivered, and every notice and error.
async fn fetch(link: String, discovered: Option<&Server>) -> (Vec<u8>, String) {
    waypost_runtime::install_tls_provider();
    let config = Config { fetch_timeout: Duration::from_secs(60), ..Config::default() };
    let client = Client::new(&config, Networks::new(vec!["127.0.0.0/8".parse().unwrap()])).unwrap();
    let transport = Transport { spool: Some((std::env::temp_dir(), 1 << 30)), ..Transport::new(client) };
    let hint = |server: &Server| Hint::parse(&server.hint("")["provider=".len()..], Placement::Query).unwrap();
    let known = Vec::from_iter(discovered.map(hint));
    let (uri, notices, mut delivered) = (HintedUri::parse(&link).unwrap(), Log::default(), Vec::new());
    let log = Arc::clone(&notices);
    let discover = Box::new(move |_| std::future::ready(Ok(known.clone())).boxed());
    let session = Session::new(transport, &uri, discover, move |text| log.lock().unwrap().push(text.into()));
    let error = job(session, &uri).to_stream(&mut delivered).await.err().map(|error| format!("error: {error}"));
    let said = notices.lock().unwrap().join("\n");
    (delivered, said + &error.unwrap_or_default())
}

#[tokio::test]
async fn a_lying_truncating_or_stalling_provider_is_named_and_passed_over() {
    let (dag, [root, _, two]) = file();
    let mut poisoned = dag.clone();
    poisoned.0.insert(two, b"six ".into());
    let start = || stream::iter([std::io::Result::Ok("a")]);
    let cut = move || start().chain(stream::iter([Err(std::io::Error::other("cut"))]));
    let honest = Server::of_blocks(&dag, "/ipfs/");
    for (bad, reason) in [
        (Server::always(b"lies".into()), "do not hash"),
        (Server::of_blocks(&poisoned, "/ipfs/"), "do not hash"),
        (Server::always(vec![0; MAX_BLOCK_BYTES + 1]), "larger than"),
        (Server::start(move |_| Body::from_stream(cut()).into_response()), "cut short"),
        (Server::start(move |_| Body::from_stream(start().chain(stream::pending())).into_response()), "stalled"),
    ] {
        let (delivered, said) = fetch(format!("{root}?{}&{}", bad.hint(""), honest.hint("/tag/tgw-v1")), None).await;
        assert_eq!(delivered, TEXT, "{said}");
        assert!(said.contains(&format!("passed over http://127.0.0.1:{}", bad.port)), "{said}");
        if reason != "stalled" {
            let (delivered, said) = fetch(format!("{root}?{}", bad.hint("/tag/tgw-v1-raw")), None).await;
            assert!(TEXT.starts_with(&delivered) && delivered.len() <= 4 && said.contains(reason), "{said}");
        }
    }
}

#[tokio::test]
async fn a_lie_is_named_even_after_another_way_of_asking_has_failed() {
    let cid = Dag::default().raw(b"truth");
    let bad = Server::start(|path| match path.starts_with("/ipfs/") {
        true => StatusCode::NOT_FOUND.into_response(),
        false => "lies".into_response(),
    });
    let (delivered, said) = fetch(format!("{cid}?{}", bad.hint("/tag/tgw-v1-raw/tag/rasl")), None).await;
    assert!(delivered.is_empty() && said.contains("do not hash"), "{said}");
}

#[tokio::test]
async fn a_provider_that_has_delivered_is_forgiven_a_hiccup() {
    let (dag, [root, _, two]) = file();
    let has_failed = Arc::new(AtomicBool::new(false));
    let flaky = Server::start(move |path| match path["/ipfs/".len()..].parse().unwrap() {
        cid if cid == two && !has_failed.swap(true, Ordering::Relaxed) => StatusCode::BAD_GATEWAY.into_response(),
        cid => dag.0[&cid].clone().into_response(),
    });
    assert_eq!(fetch(format!("{root}?{}", flaky.hint("")), None).await, (TEXT.into(), String::new()));
}

#[tokio::test]
async fn the_links_gateway_and_then_discovery_follow_the_hints() {
    let (dag, [root, ..]) = file();
    let [hinted, private, gateway] = [(); 3].map(|()| Server::of_blocks(&Dag::default(), "/"));
    let indexed = Server::of_blocks(&dag, "/ipfs/");
    let hints = format!("?{}&provider=/ip4/127.0.0.1/tcp/1/ws#{}", hinted.hint(""), private.hint(""));

    let (delivered, said) =
        fetch(format!("http://127.0.0.1:{}/ipfs/{root}{hints}", gateway.port), Some(&indexed)).await;
    assert_eq!(delivered, TEXT, "{said}");
    let asked = gateway.requests.lock().unwrap().concat();
    assert!(asked.contains(&hinted.hint("")) && !asked.contains(&private.hint("")), "{asked}");
    assert!(said.contains("must end in /p2p/") && !private.requests.lock().unwrap().is_empty(), "{said}");

    let (delivered, _) = fetch(format!("http://127.0.0.1:{}/ipfs/{root}{hints}", indexed.port), None).await;
    assert_eq!(delivered, TEXT);
}

#[tokio::test]
async fn a_car_may_be_in_any_order_but_must_be_whole_and_true() {
    let (mut dag, [root, one, two]) = file();
    let extra = dag.raw(b"extra");
    let car = |blocks: &[(Cid, Cid)]| {
        let mut car = car::header(root).unwrap();
        for (name, content) in blocks {
            car.extend(car::section_start(name, &Block::Memory(dag.0[content].clone().into())));
            car.extend(&dag.0[content]);
        }
        car
    };
    let honest = |order: &[Cid]| car(&Vec::from_iter(order.iter().map(|cid| (*cid, *cid))));
    let from = async |car| fetch(format!("{root}?{}", Server::always(car).hint("/tag/tgw-v1-car")), None).await;

    for order in [&[root, one, two, one][..], &[root, one, two], &[two, extra, one, one, root]] {
        assert_eq!(from(honest(order)).await, (TEXT.into(), String::new()));
    }
    let whole = honest(&[root, one, two]);
    for (car, reason) in [
        (honest(&[root, one]), "ends without the block"),
        (car(&[(root, root), (one, one), (two, extra)]), "do not hash"),
        (whole[..whole.len() - 1].into(), "cut short"),
    ] {
        let (delivered, said) = from(car).await;
        assert!(delivered == b"one " && said.contains(reason), "{said}");
    }
}

#[tokio::test]
async fn octets_and_rasl_serve_the_bytes_that_a_cid_hashes() {
    let (mut dag, [root, one, _]) = file();
    let rasl = Server::of_blocks(&dag, "/.well-known/rasl/");
    assert_eq!(fetch(format!("{root}?{}", rasl.hint("/tag/rasl")), None).await.0, TEXT);
    let spelled_out = rasl.hint(&format!("/http-path/.well-known%2Frasl%2F{one}"));
    assert_eq!(fetch(format!("{one}?{spelled_out}"), None).await.0, b"one ");

    let from = async |cid, body| fetch(format!("{cid}?{}", Server::always(body).hint("/tag/octets")), None).await;
    let (delivered, said) = from(root, TEXT.into()).await;
    assert!(delivered.is_empty() && said.contains("root block and not the file"), "{said}");

    let mut large = vec![7; 3 * MAX_BLOCK_BYTES];
    let cid = dag.raw(&large);
    assert!(from(cid, large.clone()).await.0 == large);
    large.pop();
    let (delivered, said) = from(cid, large).await;
    assert!(delivered.is_empty() && said.contains("do not hash"), "{said}");
}
