//! Writes what IPNI publishers and Kubo write, well or badly.
//!
//! It shares no code with `waypost-formats`, so a misreading of a format there cannot cancel out here.

mod advertisement;
mod announce;
mod codec;
mod entries;
mod key;
mod put;
mod store;

pub use advertisement::{Advertisement, Extended, Published};
pub use announce::Announce;
pub use cid::Cid;
pub use codec::{Codec, map};
pub use entries::HamtRoot;
pub use ipld_core::ipld::Ipld;
pub use key::Key;
pub use put::SignedPut;
use sha2::{Digest, Sha256};
pub use store::Store;

/// Metadata that offers Bitswap.
pub const BITSWAP: &[u8] = &[0x80, 0x12];
/// Metadata that offers a trustless HTTP gateway.
pub const GATEWAY: &[u8] = &[0xa0, 0x12, 0x00];
/// The address that providers give unless a test sets another. Nothing dials it.
pub const DEFAULT_ADDRESS: &str = "/ip4/127.0.0.1/tcp/4001";

const RAW: u64 = 0x55;

/// A SHA-256 multihash.
pub type Multihash = [u8; 34];

/// The multihash of `content`.
pub fn multihash(content: impl AsRef<[u8]>) -> Multihash {
    let mut multihash = [0; 34];
    multihash[..2].copy_from_slice(&[0x12, 0x20]);
    multihash[2..].copy_from_slice(&Sha256::digest(content));
    multihash
}

/// `count` distinct multihashes, the same for the same `label`. Number `n` is `multihash(format!("{label} {n}"))`.
pub fn multihashes(label: &str, count: usize) -> Vec<Multihash> {
    (0..count).map(|n| multihash(format!("{label} {n}"))).collect()
}

/// The CID under which Kubo announces a multihash: version 1, raw.
pub fn raw_cid(multihash: impl AsRef<[u8]>) -> Cid {
    Cid::new_v1(RAW, cid::multihash::Multihash::from_bytes(multihash.as_ref()).unwrap())
}

/// The link that stands for no entries.
pub fn no_entries() -> Cid {
    Cid::new_v1(RAW, cid::multihash::Multihash::wrap(0x12, &Sha256::digest([])[..16]).unwrap())
}

/// Metadata that offers Graphsync for a piece named after `piece`.
pub fn graphsync(piece: &str) -> Vec<u8> {
    let deal = map([
        ("PieceCID", raw_cid(multihash(piece)).into()),
        ("VerifiedDeal", true.into()),
        ("FastRetrieval", true.into()),
    ]);
    [vec![0x90, 0x12], Codec::DagCbor.encode(&deal)].concat()
}

/// One publisher's chain. The public fields apply to what is published after they are set.
pub struct Chain {
    /// Signs the head, and by default the advertisements, as their provider.
    pub key: Key,
    /// The blocks and the head, as a [`crate::MockPublisher`] serves them.
    pub store: Store,
    /// The advertisement that the next one follows. Set it to fork the chain, or clear it to start anew.
    pub previous: Option<Cid>,
    pub addresses: Vec<String>,
    pub advertisement_codec: Codec,
    pub entries_codec: Codec,
    pub entries_per_chunk: usize,
    pub topic: Option<String>,
}

impl Default for Chain {
    fn default() -> Self {
        Self::with_key(Key::ed25519())
    }
}

impl Chain {
    /// An empty chain under a new Ed25519 key, written as go-libipni would.
    pub fn new() -> Self {
        Self::default()
    }

    /// An empty chain under `key`.
    pub fn with_key(key: Key) -> Self {
        Self {
            store: Store::new(key.peer_id()),
            key,
            previous: None,
            addresses: vec![DEFAULT_ADDRESS.into()],
            advertisement_codec: Codec::DagJson,
            entries_codec: Codec::DagJson,
            entries_per_chunk: 16_384,
            topic: None,
        }
    }

    /// The publisher's peer ID.
    pub fn peer_id(&self) -> String {
        self.key.peer_id()
    }

    /// Advertises `entries` over Bitswap under `context`.
    pub fn add(&mut self, context: impl AsRef<[u8]>, entries: &[impl AsRef<[u8]>]) -> Published {
        self.advertise(context).entries(entries).publish()
    }

    /// Removes `context`.
    pub fn remove(&mut self, context: impl AsRef<[u8]>) -> Published {
        self.advertise(context).removal().publish()
    }

    /// Begins an advertisement with Bitswap metadata and no entries.
    pub fn advertise(&mut self, context: impl AsRef<[u8]>) -> Advertisement<'_> {
        Advertisement::new(self, context.as_ref())
    }

    /// Puts any bytes where the next advertisement belongs.
    pub fn append_raw(&mut self, block: impl Into<Vec<u8>>) -> Cid {
        let cid = self.store.put(self.advertisement_codec, block.into());
        self.previous = Some(cid);
        self.set_head(cid);
        cid
    }

    /// Serves a head that points at `cid`, without changing what the next advertisement follows.
    pub fn set_head(&self, cid: Cid) {
        self.store.set_head(cid, self.key.signed_head(cid, self.topic.as_deref()));
    }
}

fn varint(number: usize) -> Vec<u8> {
    unsigned_varint::encode::usize(number, &mut unsigned_varint::encode::usize_buffer()).to_vec()
}

fn with_length(bytes: &[u8]) -> Vec<u8> {
    [&varint(bytes.len()), bytes].concat()
}

fn texts(items: &[impl AsRef<str>]) -> Vec<String> {
    items.iter().map(|item| item.as_ref().to_owned()).collect()
}

fn unix_time() -> std::time::Duration {
    std::time::UNIX_EPOCH.elapsed().unwrap()
}
