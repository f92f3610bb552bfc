//! The DHT's one protobuf message.

use prost::Message as _;
use waypost_formats::peer;

use crate::{Error, Peer, Stream, frame};

/// Go refuses a larger entry for one peer.
const MAX_PEER_BYTES: usize = 8 << 10;

/// What a message asks for or answers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, prost::Enumeration)]
#[allow(missing_docs, reason = "the names are those of the specification")]
pub enum Kind {
    PutValue = 0,
    GetValue = 1,
    AddProvider = 2,
    GetProviders = 3,
    FindNode = 4,
    Ping = 5,
}

/// A request or a reply.
#[derive(Clone, prost::Message)]
pub struct Message {
    /// A [`Kind`].
    #[prost(int32, tag = "1")]
    pub kind: i32,
    /// A multihash, a peer ID, or the key of a value.
    #[prost(bytes = "vec", tag = "2")]
    pub key: Vec<u8>,
    /// The value that is stored or found.
    #[prost(message, optional, tag = "3")]
    pub record: Option<Record>,
    /// Servers nearer to the key.
    #[prost(message, repeated, tag = "8")]
    pub closer: Vec<Entry>,
    /// Providers of the key.
    #[prost(message, repeated, tag = "9")]
    pub providers: Vec<Entry>,
}

/// A value under its key.
#[derive(Clone, prost::Message)]
pub struct Record {
    /// `/ipns/` or `/pk/`, and a binary peer ID.
    #[prost(bytes = "vec", tag = "1")]
    pub key: Vec<u8>,
    /// An IPNS record, or a public key.
    #[prost(bytes = "vec", tag = "2")]
    pub value: Vec<u8>,
}

/// A peer on the wire.
#[derive(Clone, prost::Message)]
pub struct Entry {
    #[prost(bytes = "vec", tag = "1")]
    id: Vec<u8>,
    #[prost(bytes = "vec", repeated, tag = "2")]
    addresses: Vec<Vec<u8>>,
}

impl Message {
    /// One with nothing but its kind and key.
    pub fn new(kind: Kind, key: &[u8]) -> Self {
        Self { kind: kind.into(), key: key.to_vec(), ..Self::default() }
    }

    /// The next on a stream, or none at its end.
    pub async fn read(stream: &mut Stream, max_bytes: usize) -> Result<Option<Self>, Error> {
        frame::read(stream, max_bytes).await?.map(|bytes| Self::decode(&*bytes).map_err(|_| Error::BROKEN)).transpose()
    }

    /// Sends it.
    pub async fn write(&self, stream: &mut Stream) -> Result<(), Error> {
        frame::write(stream, &self.encode_to_vec()).await
    }
}

impl Entry {
    /// With as many of the peer's addresses as fit.
    pub fn of(peer: &Peer) -> Self {
        let mut entry = Self { id: peer.id.to_bytes(), addresses: Vec::new() };
        for address in &peer.addresses {
            entry.addresses.push(address.to_multiaddr().to_vec());
            if entry.encoded_len() > MAX_PEER_BYTES {
                entry.addresses.pop();
                break;
            }
        }
        entry
    }

    /// None if its ID is unreadable. An unreadable address costs only itself.
    pub fn peer(&self) -> Option<Peer> {
        Some(Peer::from_binary(peer::from_bytes(&self.id).ok()?, &self.addresses))
    }
}
