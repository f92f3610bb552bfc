//! Asks one named peer for one block, in Bitswap 1.2.0. It serves none.

use std::{collections::HashMap, sync::Arc, time::Duration};

use bytes::Bytes;
use libp2p::StreamProtocol;
use prost::Message as _;
use waypost_formats::{Cid, block};

use crate::{Error, Host, Inbox, Peer};

const PROTOCOL: StreamProtocol = StreamProtocol::new("/ipfs/bitswap/1.2.0");
/// Blocks queue behind each other on one connection, so this is far more than a round trip.
const PATIENCE: Duration = Duration::from_secs(30);
const DONT_HAVE: i32 = 1;

/// By multihash: the block, or none if the peer says that it lacks it.
type Answers = HashMap<Vec<u8>, Option<Bytes>>;

/// A Bitswap client. A host can have only one.
#[derive(Clone)]
pub struct Bitswap(Arc<Inbox<Answers>>);

impl Bitswap {
    /// Makes `host` take Bitswap messages.
    pub fn new(host: &Host) -> Self {
        Self(Inbox::open(host, PROTOCOL, answers))
    }

    /// The bytes that hash to `cid`. A block arrives unnamed, so a false one reads as no answer.
    pub async fn block(&self, peer: &Peer, cid: &Cid) -> Result<Bytes, Error> {
        let entries = vec![Want { cid: cid.to_bytes(), priority: 1, send_dont_have: true }];
        let request = Message { wantlist: Some(Wantlist { entries }), ..Message::default() }.encode_to_vec();
        let multihash = cid.hash().to_bytes();
        let pick = |answers: &Answers| answers.get(&multihash).map(|block| block.clone().ok_or(Error::Missing));
        self.0.ask(peer, &request, PATIENCE, pick).await
    }
}

fn answers(bytes: Vec<u8>) -> Option<Answers> {
    let Message { payload, presences, .. } = Message::decode(Bytes::from(bytes)).ok()?;
    let lacked = presences.into_iter().filter(|presence| presence.kind == DONT_HAVE);
    let lacked =
        lacked.filter_map(|presence| Some((block::cid_from_bytes(&presence.cid).ok()?.hash().to_bytes(), None)));
    // Copied, so that a small block does not keep its whole message in memory.
    let sent = payload.into_iter().filter_map(|Block { prefix, data }| {
        Some((block::multihash_under(&prefix, &data)?, Some(Bytes::copy_from_slice(&data))))
    });
    Some(lacked.chain(sent).collect())
}

#[derive(prost::Message)]
struct Message {
    #[prost(message, optional, tag = "1")]
    wantlist: Option<Wantlist>,
    #[prost(message, repeated, tag = "3")]
    payload: Vec<Block>,
    #[prost(message, repeated, tag = "4")]
    presences: Vec<Presence>,
}

#[derive(prost::Message)]
struct Wantlist {
    #[prost(message, repeated, tag = "1")]
    entries: Vec<Want>,
}

#[derive(prost::Message)]
struct Want {
    #[prost(bytes = "vec", tag = "1")]
    cid: Vec<u8>,
    #[prost(int32, tag = "2")]
    priority: i32,
    #[prost(bool, tag = "5")]
    send_dont_have: bool,
}

#[derive(prost::Message)]
struct Block {
    #[prost(bytes = "vec", tag = "1")]
    prefix: Vec<u8>,
    #[prost(bytes = "bytes", tag = "2")]
    data: Bytes,
}

#[derive(prost::Message)]
struct Presence {
    #[prost(bytes = "vec", tag = "1")]
    cid: Vec<u8>,
    #[prost(int32, tag = "2")]
    kind: i32,
}

#[test]
fn a_block_answers_only_the_want_that_it_hashes_to() {
    let hello: Cid = "bafkreibm6jg3ux5qumhcn2b3flc3tyu6dmlb4xa7u5bf44yegnrjhc4yeq".parse().unwrap();
    let answer_to_hello = |data: &'static [u8]| {
        let payload = vec![Block { prefix: vec![1, 0x55, 0x12, 32], data: data.into() }];
        answers(Message { payload, ..Message::default() }.encode_to_vec()).unwrap().remove(&hello.hash().to_bytes())
    };

    assert_eq!(answer_to_hello(b"hello"), Some(Some(Bytes::from_static(b"hello"))));
    assert_eq!(answer_to_hello(b"forged"), None);
}
