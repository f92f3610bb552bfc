//! A peer and where to reach it.

use std::str::FromStr;

use libp2p::Multiaddr;
use waypost_formats::{PeerId, address::Address};

/// More addresses than any honest peer needs dialled.
const MAX_ADDRESSES: usize = 32;

/// A peer to talk to.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Peer {
    /// Whoever answers must prove this identity.
    pub id: PeerId,
    /// Without a final `/p2p`. With none, only an open connection or the DHT's table can lead to the peer.
    pub addresses: Vec<Address>,
}

impl Peer {
    /// Takes the final `/p2p` off each address, and leaves out those that name another peer.
    pub fn new(id: PeerId, addresses: impl IntoIterator<Item = Address>) -> Self {
        let own = addresses.into_iter().filter_map(|address| match address.split_peer() {
            Some((named, transport)) => transport.filter(|_| named == id),
            None => Some(address),
        });
        Self { id, addresses: own.collect() }
    }

    /// From binary multiaddrs, of which the unreadable are left out.
    pub fn from_binary(id: PeerId, addresses: impl IntoIterator<Item: AsRef<[u8]>>) -> Self {
        let readable = addresses.into_iter().filter_map(|bytes| Address::from_bytes(bytes.as_ref()).ok());
        Self::new(id, readable.take(waypost_formats::address::MAX_PER_LIST))
    }

    /// The peer that an address ends in.
    pub fn at(address: &Address) -> Option<Self> {
        address.split_peer().map(|(id, transport)| Self { id, addresses: transport.into_iter().collect() })
    }

    /// Its addresses as text.
    pub fn texts(&self) -> Vec<String> {
        self.addresses.iter().map(ToString::to_string).collect()
    }

    pub(crate) fn dialable(&self) -> Vec<Multiaddr> {
        let libp2p = self.addresses.iter().filter(|address| !address.is_http());
        libp2p.take(MAX_ADDRESSES).map(Address::to_multiaddr).collect()
    }
}

impl FromStr for Peer {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let peer = Self::at(&Address::parse(text.trim()).map_err(|error| error.to_string())?);
        peer.filter(|peer| !peer.dialable().is_empty())
            .ok_or_else(|| "expected a peer's whole address, such as /dns/example.com/tcp/4001/p2p/12D3KooW…".into())
    }
}
