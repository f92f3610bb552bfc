//! Where one address of a publisher keeps its chain.

mod peer;
mod web;

use bytes::Bytes;
use waypost_formats::{Cid, address::Address};
use waypost_outbound::{Client, FetchError};
use waypost_proto::RemotePeer;

use self::{peer::PeerEndpoint, web::WebEndpoint};
use crate::Ingester;

/// After inflating.
const MAX_BLOCK_BYTES: usize = 8 << 20;
/// For a signed head or a discovery document. A head with the largest RSA key is under 4 KiB.
const MAX_DOCUMENT_BYTES: usize = 64 << 10;

const PROTOCOL: &str = "/ipni/v1/ad";
const ACCEPT_JSON: (&str, &str) = ("accept", "application/json");

/// What a block is expected to be. Curio looks it up by this.
#[derive(Clone, Copy)]
pub(super) enum Schema {
    Advertisement,
    Entries,
}

impl Schema {
    fn header(self) -> (&'static str, &'static str) {
        let name = match self {
            Self::Advertisement => "Advertisement",
            Self::Entries => "EntryChunk",
        };
        ("ipni-cid-schema-type", name)
    }
}

pub(super) enum Head {
    /// Its signature has yet to be checked.
    Signed(Bytes),
    /// A CID in text, which came over the publisher's own authenticated connection.
    Authenticated(Bytes),
}

/// Why nothing was fetched.
pub(super) enum Miss {
    Publisher(FetchError),
    /// The `p2p` service failed.
    Ours(tonic::Status),
}

impl From<FetchError> for Miss {
    fn from(error: FetchError) -> Self {
        Self::Publisher(error)
    }
}

#[derive(Clone)]
pub(super) struct Endpoint {
    pub(super) address: String,
    way: Way,
}

#[derive(Clone)]
enum Way {
    Web(WebEndpoint),
    Peer(PeerEndpoint),
}

impl Endpoint {
    /// `None` if this router cannot fetch from such an address.
    pub(super) fn new(ingester: &Ingester, publisher: &str, address: &str) -> Option<Self> {
        let parsed = Address::parse(address).ok()?;
        let way = match parsed.is_http() {
            true => Way::Web(WebEndpoint::new(parsed.http_url()?)),
            false => {
                let peer = RemotePeer { peer_id: publisher.into(), addresses: vec![address.into()] };
                Way::Peer(PeerEndpoint::new(ingester.p2p.clone()?, peer))
            }
        };
        Some(Self { address: address.to_owned(), way })
    }

    /// One endpoint has several spellings.
    pub(super) fn is_same_as(&self, other: &Self) -> bool {
        match (&self.way, &other.way) {
            (Way::Web(one), Way::Web(other)) => one.base == other.base,
            (Way::Peer(one), Way::Peer(other)) => one.peer == other.peer,
            _ => false,
        }
    }

    /// Fetches the head, and settles on the way in which it was found.
    pub(super) async fn head(&mut self, client: &Client) -> Result<Head, Miss> {
        match &mut self.way {
            Way::Web(web) => Ok(Head::Signed(web.head(client).await?)),
            Way::Peer(peer) => peer.head().await,
        }
    }

    pub(super) async fn block(&self, client: &Client, cid: &Cid, schema: Schema) -> Result<Bytes, Miss> {
        match &self.way {
            Way::Web(web) => Ok(web.block(client, cid, schema).await?),
            Way::Peer(peer) => peer.block(cid, schema).await,
        }
    }
}

/// The chain's folder, by a libp2p discovery document.
fn folder_in(document: &[u8]) -> Option<String> {
    let protocols: serde_json::Value = serde_json::from_slice(document).ok()?;
    Some(protocols[PROTOCOL]["path"].as_str()?.to_owned())
}
