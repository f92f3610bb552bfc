//! One HTTP provider, and the ways to ask it for a block.

mod body;
mod stream;

use std::{
    path::PathBuf,
    sync::{
        Arc, OnceLock,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use url::Url;
use waypost_formats::{
    Cid,
    address::Address,
    hinted_uri::{Hint, HintedUri, Placement, tag},
};
use waypost_outbound::{Client, FetchError, Request};

use crate::{Block, Error, Result, Want};

const RETRY_PAUSES: [Duration; 2] = [Duration::from_millis(200), Duration::from_secs(2)];

/// How providers are reached.
#[derive(Clone, Debug)]
pub struct Transport {
    /// Decides which networks may be reached.
    pub client: Client,
    /// A folder for a raw root that is too large for memory, and its largest size. Without it such a root fails.
    pub spool: Option<(PathBuf, u64)>,
    /// The `Via` header of a gateway that fetches for someone else.
    pub via: Option<&'static str>,
    /// Counts the bytes that arrive, before they are verified.
    pub received: Arc<AtomicU64>,
}

impl Transport {
    /// One that keeps blocks in memory only.
    pub fn new(client: Client) -> Self {
        Self { client, spool: None, via: None, received: Arc::default() }
    }

    /// Asks a hint for the block that `cid` names, and for nothing below it.
    pub async fn check(&self, hint: &Hint, cid: Cid) -> Result<()> {
        let provider = Provider::hinted(hint, cid).map_err(|reason| Error::Unavailable(reason.into()))?;
        let block = provider.block(self, &Want::only(cid)).await;
        block.map(drop).map_err(|failure| Error::Unavailable(failure.to_string()))
    }

    fn request(&self, url: Url, accept: &'static str, max_bytes: usize) -> Request {
        let headers = [("accept", accept)].into_iter().chain(self.via.map(|via| ("via", via))).collect();
        Request { headers, ..Request::new(url, max_bytes) }
    }

    fn count(&self, bytes: usize) {
        self.received.fetch_add(bytes as u64, Ordering::Relaxed);
    }
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum Failure {
    /// It sent bytes that are not the block, so it is not asked again.
    #[error("{0}")]
    Lied(String),
    #[error(transparent)]
    Fetch(#[from] FetchError),
    #[error("{0}")]
    Other(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Way {
    Raw,
    Car,
    Rasl,
    Octets,
}

pub(crate) struct Provider {
    pub name: String,
    url: Url,
    root: Cid,
    ways: Vec<Way>,
    /// The first way that gave a block.
    proven: OnceLock<Way>,
    stream: stream::CarStream,
}

impl Provider {
    pub(crate) fn hinted(hint: &Hint, root: Cid) -> std::result::Result<Self, &'static str> {
        let url = hint.url().ok_or("it is not an HTTP address, and only those are fetched from")?;
        let has = |tags: &[&str]| hint.tags().iter().any(|tag| tags.contains(&tag.as_str()));
        let named = [
            (Way::Raw, has(&[tag::GATEWAY, tag::GATEWAY_RAW])),
            (Way::Car, has(&[tag::GATEWAY, tag::GATEWAY_CAR])),
            (Way::Rasl, has(&[tag::RASL])),
            (Way::Octets, has(&[tag::OCTETS])),
        ];
        let mut ways = Vec::from_iter(named.into_iter().filter_map(|(way, is_named)| is_named.then_some(way)));
        if ways.is_empty() {
            ways = vec![Way::Raw, Way::Car];
            // A path may be a gateway's prefix, or the content's own place.
            ways.extend((url.path() != "/").then_some(Way::Octets));
        }
        Ok(Self::new(url, root, ways))
    }

    /// The gateway in the link itself. It is told the hints of the query, and never those of the fragment.
    pub(crate) fn of_link(uri: &HintedUri) -> Option<Self> {
        let (mut url, hints) = (uri.gateway()?.clone(), uri.parameters(Placement::Query));
        url.set_query(Some(hints.as_str()).filter(|hints| !hints.is_empty()));
        Some(Self::new(url, uri.cid, vec![Way::Raw, Way::Car]))
    }

    fn new(url: Url, root: Cid, ways: Vec<Way>) -> Self {
        let name = url[..url::Position::AfterPath].trim_end_matches('/').to_owned();
        Self { name, url, root, ways, proven: OnceLock::new(), stream: stream::CarStream::default() }
    }

    pub(crate) fn is_same_as(&self, other: &Self) -> bool {
        self.url == other.url && self.ways == other.ways
    }

    /// An `octets` hint stands for the root's bytes alone.
    pub(crate) fn may_have(&self, cid: &Cid) -> bool {
        *cid == self.root || self.ways != [Way::Octets]
    }

    pub(crate) fn is_proven(&self) -> bool {
        self.proven.get().is_some()
    }

    /// Whether it is known to answer each block with a request of its own.
    pub(crate) fn takes_parallel_requests(&self) -> bool {
        matches!(self.proven.get(), Some(Way::Raw | Way::Rasl))
    }

    pub(crate) async fn block(&self, transport: &Transport, want: &Want) -> std::result::Result<Block, Failure> {
        if let Some(&way) = self.proven.get().filter(|way| **way != Way::Octets) {
            // A long fetch must outlive a hiccup of its only provider.
            for pause in RETRY_PAUSES {
                match self.ask(way, transport, want).await {
                    Err(Failure::Fetch(
                        FetchError::Connection(_) | FetchError::TimedOut | FetchError::Status(429 | 502..=504),
                    )) => {
                        tokio::time::sleep(pause).await;
                    }
                    outcome => return outcome,
                }
            }
            return self.ask(way, transport, want).await;
        }
        let mut first_failure = None;
        for &way in self.ways.iter().filter(|way| **way != Way::Octets || want.cid == self.root) {
            match self.ask(way, transport, want).await {
                Ok(block) => {
                    self.proven.get_or_init(|| way);
                    return Ok(block);
                }
                Err(failure) => {
                    let is_out_of_reach = matches!(&failure, Failure::Fetch(error)
                        if !matches!(error, FetchError::Status(_) | FetchError::TooLarge { .. }));
                    first_failure.get_or_insert(failure);
                    if is_out_of_reach {
                        break;
                    }
                }
            }
        }
        Err(first_failure.unwrap_or_else(|| Failure::Other("it serves only the root block".into())))
    }

    async fn ask(&self, way: Way, transport: &Transport, want: &Want) -> std::result::Result<Block, Failure> {
        let (cid, mut url) = (&want.cid, self.url.clone());
        let base = self.url.path().trim_end_matches('/');
        let accept = match way {
            Way::Octets => "*/*",
            Way::Rasl => {
                url.set_path(&format!("{base}/.well-known/rasl/{cid}"));
                "*/*"
            }
            Way::Raw => {
                url.set_path(&format!("{base}/ipfs/{cid}"));
                url.query_pairs_mut().append_pair("format", "raw");
                crate::gateway::RAW_TYPE
            }
            Way::Car => {
                url.set_path(&format!("{base}/ipfs/{cid}"));
                let scope = if want.with_descendants { "all" } else { "block" };
                url.query_pairs_mut().extend_pairs([("format", "car"), ("dag-scope", scope), ("car-dups", "y")]);
                return self.stream.block(transport, url, cid).await;
            }
        };
        match body::block(transport, url, accept, cid, *cid == self.root).await {
            Err(Failure::Lied(reason) | Failure::Other(reason)) if way == Way::Octets && cid.codec() != crate::RAW => {
                let why = "an octets hint must serve the very bytes that the CID hashes, which for this CID are a \
                           DAG's root block and not the file";
                Err(Failure::Lied(format!("{reason}; {why}")))
            }
            outcome => outcome,
        }
    }
}

/// One hint for each provider in a router's answer, given as its addresses and protocols. HTTPS gateways come first,
/// then other gateways, then Bitswap peers.
pub fn best_hints(providers: impl IntoIterator<Item = (String, Vec<String>, Vec<String>)>) -> Vec<Hint> {
    let rank = |address: &Address| match address.http_url() {
        Some(url) => u8::from(url.scheme() != "https"),
        None => 2,
    };
    let mut hints = Vec::<Hint>::new();
    for (peer, addresses, protocols) in providers {
        let speaks = |name: &str| protocols.is_empty() || protocols.iter().any(|protocol| protocol == name);
        let offers = addresses.iter().filter_map(|text| {
            let address = Address::parse(text).ok().filter(|address| !address.is_wildcard())?;
            if address.is_http() {
                let is_gateway = address.http_url().is_some() && speaks("transport-ipfs-gateway-http");
                return is_gateway.then(|| Hint::new(address, &[tag::GATEWAY]));
            }
            let dialable = Address::parse(&format!("{}/p2p/{peer}", text.trim_end_matches('/'))).ok()?;
            let names_peer = address.split_peer().is_some();
            speaks("transport-bitswap").then(|| Hint::new(if names_peer { address } else { dialable }, &[tag::BITSWAP]))
        });
        hints.extend(offers.min_by_key(|hint| rank(hint.address())));
    }
    hints.sort_by_key(|hint| rank(hint.address()));
    let mut seen = std::collections::HashSet::new();
    hints.retain(|hint| seen.insert(hint.to_string()));
    hints
}
