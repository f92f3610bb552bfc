//! One provider, over HTTP or Bitswap.

mod bitswap;
mod body;
mod gateway;
mod stream;

use std::{
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering},
    },
};

pub use bitswap::Bitswap;
use url::Url;
use waypost_formats::{
    Cid,
    address::Address,
    hinted_uri::{Hint, HintedUri, tag},
};
use waypost_outbound::{Client, FetchError, Request};

use self::gateway::Gateway;
use crate::{Block, Error, Result, Want};

/// How providers are reached.
#[derive(Clone, Debug)]
pub struct Transport {
    /// Decides which networks may be reached.
    pub client: Client,
    /// A folder for a raw root that is too large for memory, and its largest size. Without it such a root fails.
    pub spool: Option<(PathBuf, u64)>,
    /// The `Via` header of a gateway that fetches for someone else.
    pub via: Option<&'static str>,
    /// Without it, only HTTP providers are used.
    pub bitswap: Option<Bitswap>,
    /// Counts the bytes that arrive, before they are verified.
    pub received: Arc<AtomicU64>,
}

impl Transport {
    /// One that keeps blocks in memory only.
    pub fn new(client: Client) -> Self {
        Self { client, spool: None, via: None, bitswap: None, received: Arc::default() }
    }

    /// Asks a hint for the block that `cid` names, and for nothing below it.
    pub async fn check(&self, hint: &Hint, cid: Cid) -> Result<()> {
        let provider = Provider::hinted(hint, cid, self).map_err(|reason| Error::Unavailable(reason.into()))?;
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

pub(crate) struct Provider {
    pub name: String,
    kind: Kind,
}

enum Kind {
    Http(Box<Gateway>),
    Peer { address: Address, bitswap: Bitswap, is_proven: AtomicBool },
}

impl Provider {
    pub(crate) fn hinted(hint: &Hint, root: Cid, transport: &Transport) -> std::result::Result<Self, &'static str> {
        if let Some(url) = hint.url() {
            return Ok(Self::over_http(Gateway::hinted(hint, url, root)));
        }
        let (address, tags) = (hint.address().clone(), hint.tags());
        if address.is_http() || !tags.is_empty() && !tags.iter().any(|name| name == tag::BITSWAP) {
            return Err("it is neither an HTTP address nor a Bitswap peer");
        }
        address.split_peer().ok_or("a Bitswap address must end in /p2p/ and the peer's ID")?;
        let bitswap = transport.bitswap.clone().ok_or("it is not an HTTP address, and libp2p is off here")?;
        Ok(Self { name: address.to_string(), kind: Kind::Peer { address, bitswap, is_proven: false.into() } })
    }

    pub(crate) fn of_link(uri: &HintedUri) -> Option<Self> {
        Gateway::of_link(uri).map(Self::over_http)
    }

    fn over_http(gateway: Gateway) -> Self {
        Self { name: gateway.name(), kind: Kind::Http(gateway.into()) }
    }

    pub(crate) fn is_same_as(&self, other: &Self) -> bool {
        match (&self.kind, &other.kind) {
            (Kind::Http(one), Kind::Http(other)) => one.is_same_as(other),
            _ => self.name == other.name,
        }
    }

    pub(crate) fn may_have(&self, cid: &Cid) -> bool {
        !matches!(&self.kind, Kind::Http(gateway) if !gateway.may_have(cid))
    }

    pub(crate) fn is_proven(&self) -> bool {
        match &self.kind {
            Kind::Http(gateway) => gateway.is_proven(),
            Kind::Peer { is_proven, .. } => is_proven.load(Ordering::Relaxed),
        }
    }

    /// Whether it is known to answer each block with a request of its own.
    pub(crate) fn takes_parallel_requests(&self) -> bool {
        match &self.kind {
            Kind::Http(gateway) => gateway.takes_parallel_requests(),
            Kind::Peer { .. } => self.is_proven(),
        }
    }

    pub(crate) async fn block(&self, transport: &Transport, want: &Want) -> std::result::Result<Block, Failure> {
        match &self.kind {
            Kind::Http(gateway) => gateway.block(transport, want).await,
            Kind::Peer { address, bitswap, is_proven } => {
                let block = bitswap.block(transport, address, want.cid).await;
                block.inspect(|_| is_proven.store(true, Ordering::Relaxed))
            }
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
