//! Where one address of a publisher keeps its chain.

mod peer;
mod protocol;
mod web;

use std::time::Duration;

use bytes::Bytes;
use waypost_formats::{Cid, address::Address};
use waypost_outbound::Client;
use waypost_proto::RemotePeer;

pub(super) use self::protocol::{Head, Miss, Schema};
use self::{peer::PeerEndpoint, web::WebEndpoint};
use super::budget::Room;
use crate::Ingester;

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
    /// Those of the addresses that can be fetched from, in order and without repeats.
    pub(super) fn all<'a>(
        ingester: &Ingester,
        publisher: &str,
        addresses: impl IntoIterator<Item = &'a String>,
    ) -> Vec<Self> {
        let mut endpoints = Vec::<Self>::new();
        for endpoint in addresses.into_iter().filter_map(|address| Self::new(ingester, publisher, address)) {
            if !endpoints.iter().any(|known| known.is_same_as(&endpoint)) {
                endpoints.push(endpoint);
            }
        }
        if endpoints.is_empty() {
            // Gossip need name no address, since the publisher may be connected already.
            endpoints.extend(Self::new(ingester, publisher, &format!("/p2p/{publisher}")));
        }
        endpoints
    }

    /// Whether only the holder of the publisher's key can answer here.
    pub(super) fn is_authenticated(&self) -> bool {
        matches!(self.way, Way::Peer(_))
    }

    /// `None` if this router cannot fetch from such an address.
    fn new(ingester: &Ingester, publisher: &str, address: &str) -> Option<Self> {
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
    fn is_same_as(&self, other: &Self) -> bool {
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
            Way::Peer(peer) => peer.head(client.patience()).await,
        }
    }

    pub(super) async fn block(
        &self,
        client: &Client,
        cid: &Cid,
        schema: Schema,
        patience: Duration,
        room: &Room,
    ) -> Result<Bytes, Miss> {
        let reply = room.reply();
        match &self.way {
            Way::Web(web) => Ok(web.block(client, cid, schema, patience, |bytes| reply.grow_to(bytes)).await?),
            Way::Peer(peer) => {
                // The p2p service hands a block over whole.
                let data = peer.block(cid, schema, patience).await?;
                reply.grow_to(data.len()).await;
                Ok(data)
            }
        }
    }
}
