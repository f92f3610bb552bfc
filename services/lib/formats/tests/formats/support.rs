//! Writers for what the crate only reads, and known-good samples.

use std::fmt::Debug;

use base64::{Engine, engine::general_purpose::STANDARD_NO_PAD};
use cid::multihash::Multihash;
use ipld_core::{ipld, ipld::Ipld};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use waypost_formats::{Cid, Keypair, advertisement::no_entries};

pub const JSON: u64 = 0x0129;
pub const CBOR: u64 = 0x71;

/// One chain with one entry, the SHA-256 of "waypost", signed by the Ed25519 key of 32 bytes of 1.
pub mod sample {
    pub const PEER: &str = "12D3KooWK99VoVxNE7XzyBwXEzW7xhK7Gpv85r9F3V3fyKSUKPH5";
    pub const CHUNK: &str = r#"{"Entries":[{"/":{"bytes":"EiBnfpEtGoqhEB/icbq0LJG+GHvWB2/xKBM124XjR39s4Q"}}]}"#;
    pub const AD: &str = r#"{"Addresses":["/ip4/127.0.0.1/tcp/4001"],"ContextID":{"/":{"bytes":"YQ"}},"Entries":{"/":"baguqeerarc7nmprw5fo5rzdsh7vvq5c4dqsg45kvadfmrhbnknypo333xsna"},"IsRm":false,"Metadata":{"/":{"bytes":"gBI"}},"Provider":"12D3KooWK99VoVxNE7XzyBwXEzW7xhK7Gpv85r9F3V3fyKSUKPH5","Signature":{"/":{"bytes":"CiQIARIgiojj3XQJ8ZX9UtstPLpdcspnCb8dlBIb83SIAbQPb1wSGy9pbmRleGVyL2luZ2VzdC9hZFNpZ25hdHVyZRoiEiD1t46ee4667JMd7QTt+Q5HET7i6QbvIZqMhIBwaSuhqSpAx08oI8wGuSyFSoROBAsqK+K8ye9GABez0INGokQRjgeidSEbjA+sxPykWpJBiemq1RCK1Cq/pSGEVNSXpm3IDA"}}}"#;
    pub const HEAD: &str = r#"{"head":{"/":"baguqeera3vc37w77xr4lwnhgfordhqihlxdlwbxbbiyxvjsrgudl3obcrvfq"},"pubkey":{"/":{"bytes":"CAESIIqI4910CfGV/VLbLTy6XXLKZwm/HZQSG/N0iAG0D29c"}},"sig":{"/":{"bytes":"1By869y7m8jNJybv6ImBs8Luo5eRsMYHNe/aNrWfooP0Hcj7F/uvRN6aiumEsf6d9j1NZQ8USLhOXLGYuMyvBg"}}}"#;
    pub const ANNOUNCE_HEX: &str = "83d82a58260001a9021220dd45bfdbffbc78bb34e62ba233c1075dc6bb06e10a317aa6513506bdb8228d4b815833047f000001061f90e003a503260024080112208a88e3dd7409f195fd52db2d3cba5d72ca6709bf1d94121bf3748801b40f6f5c40";
}

pub fn key(seed: u8) -> Keypair {
    Keypair::ed25519_from_bytes([seed; 32]).unwrap()
}

pub fn id(key: &Keypair) -> String {
    key.public().to_peer_id().to_base58()
}

pub fn sha256(data: &[u8]) -> Vec<u8> {
    [&[0x12, 0x20], Sha256::digest(data).as_slice()].concat()
}

pub fn cid(codec: u64, data: &[u8]) -> Cid {
    Cid::new_v1(codec, Multihash::from_bytes(&sha256(data)).unwrap())
}

pub fn bytes(bytes: &[u8]) -> Ipld {
    Ipld::Bytes(bytes.to_vec())
}

pub fn encode(codec: u64, value: &Ipld) -> (Cid, Vec<u8>) {
    let data =
        if codec == CBOR { serde_ipld_dagcbor::to_vec(value).unwrap() } else { dag_json(value).to_string().into() };
    (cid(codec, &data), data)
}

fn dag_json(value: &Ipld) -> Value {
    match value {
        Ipld::Bytes(bytes) => json!({ "/": { "bytes": STANDARD_NO_PAD.encode(bytes) } }),
        Ipld::Link(cid) => json!({ "/": cid.to_string() }),
        Ipld::List(items) => items.iter().map(dag_json).collect(),
        Ipld::Map(fields) => fields.iter().map(|(name, value)| (name.clone(), dag_json(value))).collect(),
        plain => serde_json::to_value(plain).unwrap(),
    }
}

pub fn with(mut map: Ipld, name: &str, value: Ipld) -> Ipld {
    let Ipld::Map(fields) = &mut map else { panic!("not a map") };
    fields.insert(name.into(), value);
    map
}

pub fn with_length(bytes: &[u8]) -> Vec<u8> {
    [unsigned_varint::encode::usize(bytes.len(), &mut unsigned_varint::encode::usize_buffer()), bytes].concat()
}

/// A length-delimited protobuf field.
pub fn field(number: u8, bytes: &[u8]) -> Vec<u8> {
    [vec![number << 3 | 2], with_length(bytes)].concat()
}

pub fn envelope(key: &Keypair, domain: &str, kind: &[u8], payload: &[u8]) -> Vec<u8> {
    let signature = key.sign(&[domain.as_bytes(), kind, payload].map(with_length).concat()).unwrap();
    [field(1, &key.public().encode_protobuf()), field(2, kind), field(3, payload), field(5, &signature)].concat()
}

pub const ADDRESS: &str = "/dns/example.com/https";

/// An advertisement of context "a" with no entries. `payload` turns the signed fields into the envelope's payload.
pub fn advertisement(signer: &Keypair, provider: &str, payload: fn(&[u8]) -> Vec<u8>) -> Ipld {
    let body = [&no_entries().to_bytes(), provider.as_bytes(), ADDRESS.as_bytes(), &[0x80, 0x12], &[0]].concat();
    let signature = envelope(signer, "indexer", b"/indexer/ingest/adSignature", &payload(&body));
    ipld!({
        "Provider": provider, "Addresses": [ADDRESS], "Entries": no_entries(), "ContextID": bytes(b"a"),
        "Metadata": bytes(&[0x80, 0x12]), "IsRm": false, "Signature": bytes(&signature),
    })
}

/// An extended provider for [`advertisement`], in a list without `Override`.
pub fn member(signer: &Keypair, provider: &str, id: &str) -> Ipld {
    let body = [&no_entries().to_bytes(), provider.as_bytes(), b"a", id.as_bytes(), ADDRESS.as_bytes(), &[0]].concat();
    let signature = envelope(signer, "indexer", b"/indexer/ingest/extendedProviderSignature", &sha256(&body));
    ipld!({ "ID": id, "Addresses": [ADDRESS], "Metadata": bytes(b""), "Signature": bytes(&signature) })
}

pub fn peer_record(signer: &Keypair, peer: &Keypair, addresses: &[&[u8]]) -> Vec<u8> {
    let mut payload = [field(1, &peer.public().to_peer_id().to_bytes()), vec![2 << 3, 7]].concat();
    payload.extend(addresses.iter().flat_map(|address| field(3, &field(1, address))));
    envelope(signer, "libp2p-peer-record", &[3, 1], &payload)
}

/// The text in each encoding that an editor may save it in.
pub fn encodings(text: &str) -> Vec<Vec<u8>> {
    let spellings = [text.to_owned(), format!("\u{feff}{text}")];
    let encode = |text: String| {
        let utf16 = |unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
        [utf16(u16::to_le_bytes), utf16(u16::to_be_bytes), text.clone().into_bytes()]
    };
    spellings.into_iter().flat_map(encode).collect()
}

#[track_caller]
pub fn assert_refused<T: Debug>(result: Result<T, impl ToString>, words: &str) {
    match result.map_err(|error| error.to_string()) {
        Err(message) => assert!(message.contains(words), "{message:?} lacks {words:?}"),
        Ok(value) => panic!("accepted as {value:?}, but expected {words:?}"),
    }
}
