//! Every parser on any bytes: none may panic, a refusal must be fit to show, and what is read must be consistent.

use waypost_formats::{
    Cid, Result,
    address::Address,
    advertisement::{self, Advertisement},
    announce::Announce,
    block, denylist, entries,
    filter::Filter,
    head::SignedHead,
    hinted_uri::HintedUri,
    metadata, multihash,
    name::{self, Expiry, Form, Name, Record},
    network::Networks,
    peer,
    peer_record::{self, PeerRecord},
    private_key, provide, text, wellknown,
};

const DAG_JSON: u64 = 0x0129;
const DAG_CBOR: u64 = 0x71;

/// Gives nothing if it refuses the bytes.
type Parser = fn(&[u8]) -> Option<()>;

pub const PARSERS: [(&str, Parser); 25] = [
    ("advertisement in JSON", |data| advertisement(DAG_JSON, data)),
    ("advertisement in CBOR", |data| advertisement(DAG_CBOR, data)),
    ("entries in JSON", |data| entries(DAG_JSON, data)),
    ("entries in CBOR", |data| entries(DAG_CBOR, data)),
    ("head", |data| shown(SignedHead::decode(data).and_then(|head| head.verify())).map(drop)),
    ("announce", |data| shown(Announce::decode(data)).map(|announce| announce.addresses.iter().for_each(address))),
    ("peer record", |data| shown(PeerRecord::decode(data)).and(shown(peer_record::verify(data))).map(drop)),
    ("signed PUT", signed_put),
    ("name record in protobuf", |data| name_record(Form::Protobuf, data)),
    ("name record in JSON", |data| name_record(Form::Json, data)),
    ("metadata", metadata),
    ("CID prefix", |data| block::multihash_under(data, data).map(drop)),
    ("binary address", |data| shown(Address::from_bytes(data)).map(|read| address(&read))),
    ("address", |data| shown(Address::parse(utf8(data)?)).map(|read| address(&read))),
    ("CID", |data| shown(multihash::of_cid(utf8(data)?)).and(shown(block::parse_cid(utf8(data)?))).map(drop)),
    ("multihash", |data| shown(multihash::parse(utf8(data)?)).map(drop)),
    ("peer ID", |data| stable(data, peer::parse)),
    ("name", |data| stable(data, str::parse::<Name>)),
    ("expiry", |data| stable(data, str::parse::<Expiry>)),
    ("path", |data| stable(data, name::path::parse)),
    ("link", link),
    ("filter", |data| shown(Filter::from_query(utf8(data)?)).map(drop)),
    ("denylist", |data| shown(denylist::read(&text::decode_lossy(data)))?.rules.first().map(drop)),
    ("well-known file", |data| wellknown::read(data)?.peers.first().map(drop)),
    ("private key", |data| shown(private_key::decode(data)).map(drop)),
];

/// The names of the parsers that take these bytes.
pub fn accepting(data: &[u8]) -> Vec<&'static str> {
    PARSERS.iter().filter_map(|(name, parse)| parse(data).map(|()| *name)).collect()
}

/// A refusal goes into logs, Postgres and replies, so it must be one short line.
fn shown<T>(result: std::result::Result<T, impl ToString>) -> Option<T> {
    let check = |message: String| assert!(message.len() < 2_000 && !message.contains(char::is_control), "{message:?}");
    result.map_err(|error| check(error.to_string())).ok()
}

fn utf8(data: &[u8]) -> Option<&str> {
    str::from_utf8(data).ok()
}

/// What was read is written in a way that reads the same.
fn stable<T: ToString>(data: &[u8], parse: fn(&str) -> Result<T>) -> Option<()> {
    let written = shown(parse(utf8(data)?))?.to_string();
    assert_eq!(parse(&written).map(|again| again.to_string()), Ok(written));
    Some(())
}

/// Decoders take the codec from the CID, and leave the hash to their caller.
fn cid_with(codec: u64) -> Cid {
    Cid::new_v1(codec, *advertisement::no_entries().hash())
}

fn advertisement(codec: u64, data: &[u8]) -> Option<()> {
    let previous = advertisement::previous_link(&cid_with(codec), data);
    let read = shown(Advertisement::decode(&cid_with(codec), data))?;
    assert_eq!(read.previous, previous);
    shown(read.verify()).map(drop)
}

fn entries(codec: u64, data: &[u8]) -> Option<()> {
    let mut bytes = 0;
    let links = shown(entries::read(&cid_with(codec), data, |entry| bytes += entry.len()))?;
    assert!(bytes + links.len() < data.len());
    Some(())
}

fn signed_put(data: &[u8]) -> Option<()> {
    let body = shown(text::decode(data))?;
    for record in shown(provide::parse(&body))? {
        assert!(body.contains(record.payload) && record.timestamp_ms >= 0);
        let sorted = Networks::new(Vec::new()).sort_addresses(&record.addresses);
        assert!(!sorted.served.iter().any(Address::is_wildcard));
    }
    Some(())
}

/// What is stored is read again when a rival arrives.
fn name_record(form: Form, data: &[u8]) -> Option<()> {
    let record = shown(Record::parse(form, data))?;
    assert_eq!(Record::parse(form, &record.bytes).as_ref(), Ok(&record));
    name::path::of_value(&record.claim.value);
    shown(record.verify(&"12D3KooWK99VoVxNE7XzyBwXEzW7xhK7Gpv85r9F3V3fyKSUKPH5".parse().ok()?)).map(drop)
}

fn metadata(data: &[u8]) -> Option<()> {
    let known = Vec::from_iter(metadata::segments(data).flat_map(|segment| segment.bytes).copied());
    assert!(data.starts_with(&known));
    known.first().map(drop)
}

fn address(read: &Address) {
    assert_eq!(Address::parse(read.text()).as_ref(), Ok(read));
    assert!(read.is_http() || read.http_url().is_none());
}

fn link(data: &[u8]) -> Option<()> {
    let read = shown(HintedUri::parse(utf8(data)?))?;
    // Escaping can take a link past the limit on its length.
    let Some(again) = shown(HintedUri::parse(&read.to_string())) else {
        assert!(read.to_string().len() > data.len());
        return None;
    };
    assert_eq!((again.cid, again.path), (read.cid, read.path));
    Some(())
}
