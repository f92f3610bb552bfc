//! Each stated limit takes what is at it, and refuses by name what is just past it or a hundred times past it.

use std::fmt::Debug;

use ipld_core::{ipld, ipld::Ipld};
use multiaddr::Multiaddr;
use serde_json::{Value, json};
use waypost_formats::{
    address::Address,
    advertisement::Advertisement,
    announce::Announce,
    entries,
    filter::Filter,
    head::SignedHead,
    hinted_uri::HintedUri,
    json_object::Object,
    multihash,
    name::{Form, Name, Record},
    provide,
};

use crate::{
    provide::{KUBO_PAYLOAD, request},
    support::*,
};

#[track_caller]
fn holds<T: Debug, E: ToString>(limit: usize, parse: impl Fn(usize) -> Result<T, E>) {
    assert_eq!(parse(limit).err().map(|error| error.to_string()), None);
    for past in [limit + 1, (100 * limit).min(limit + (1 << 20))] {
        assert_refused(parse(past).map(drop), &limit.to_string());
    }
}

fn padded(text: &str, length: usize) -> String {
    text.to_owned() + &" ".repeat(length - text.len())
}

#[test]
fn identifiers_addresses_and_links() {
    let cid = cid(CBOR, b"").to_string();
    holds(2_048, |bytes| multihash::of_cid(&padded(&cid, bytes)));
    holds(2_048, |bytes| multihash::parse(&padded("000401020304", bytes)));
    holds(512, |bytes| padded(sample::PEER, bytes).parse::<Name>());
    holds(1_024, |bytes| Address::parse(&format!("/dns/a/https/http-path/{}", "a".repeat(bytes - 23))));
    holds(1_024, |bytes| Filter::from_query(&format!("filter-addrs={}", "a".repeat(bytes))));
    holds(65_536, |bytes| HintedUri::parse(&padded(&cid, bytes)));
}

#[test]
fn json_and_cbor() {
    holds(64, |fields| Object::parse(&Value::from_iter((0..fields).map(|n| (n.to_string(), 0))).to_string()).map(drop));
    let nested =
        |levels: usize| format!(r#"{{"Entries":[],"A":{}{}}}"#, "[".repeat(levels - 1), "]".repeat(levels - 1));
    holds(32, |levels| Object::parse(&nested(levels)).map(drop));
    holds(32, |levels| entries::read(&cid(JSON, b""), nested(levels).as_bytes(), |_| {}));
    let nested = |levels: usize| [b"\xa2\x67Entries\x80\x61A", &vec![0x81; levels - 2][..], &[0x80]].concat();
    holds(32, |levels| entries::read(&cid(CBOR, b""), &nested(levels), |_| {}));
}

#[test]
fn signed_puts() {
    let with_list = |name: &str, item: &str, count| {
        let mut payload: Value = serde_json::from_str(KUBO_PAYLOAD).unwrap();
        payload[name] = json!(vec![item; count]);
        provide::parse(&request(&[&payload.to_string()])).map(drop)
    };
    holds(256, |addresses| with_list("Addrs", ADDRESS, addresses));
    let smallest = format!(r#"{{"Keys":[],"Timestamp":0,"ID":"{}"}}"#, sample::PEER);
    holds(1_000, |records| provide::parse(&request(&vec![&*smallest; records.min(20_000)])).map(drop));
    holds(50_000, |keys| with_list("Keys", "bafkqaaa", keys.min(300_000)));
}

#[test]
fn announces_and_heads() {
    let address = format!("{ADDRESS}/p2p/{}", sample::PEER).parse::<Multiaddr>().unwrap().to_vec();
    let announce = |addresses| ipld!([cid(JSON, b""), vec![bytes(&address); addresses], bytes(b"")]);
    holds(256, |addresses| Announce::decode(&encode(CBOR, &announce(addresses)).1));
    holds(65_536, |bytes| SignedHead::decode(padded(sample::HEAD, bytes).as_bytes()));
}

#[test]
fn advertisements_and_entries() {
    let plain = advertisement(&key(1), sample::PEER, sha256);
    let decode = |name: &str, value: Ipld| {
        let (cid, data) = encode(CBOR, &with(plain.clone(), name, value));
        Advertisement::decode(&cid, &data)
    };
    holds(64, |length| decode("ContextID", bytes(&vec![0; length])));
    holds(1_024, |length| decode("Metadata", bytes(&vec![0; length])));
    holds(256, |count| decode("Addresses", ipld!(vec![ipld!(ADDRESS); count])));
    let member = member(&key(1), sample::PEER, sample::PEER);
    let list = |count: usize| ipld!({ "Override": false, "Providers": vec![member.clone(); count.min(20_000)] });
    holds(1_024, |count| decode("ExtendedProvider", list(count)));

    let link = encode(CBOR, &ipld!(cid(CBOR, b""))).1;
    let node = |links: usize| [&[0x82, 0x41, 1, 0x9a][..], &(links as u32).to_be_bytes(), &link.repeat(links)].concat();
    holds(65_536, |links| entries::read(&cid(CBOR, b""), &node(links), |_| {}));
}

#[test]
fn name_records() {
    let record = waypost_testkit::NameRecord::new(&waypost_testkit::Key::from_seed([1; 32]), 1);
    let payload = record.payload().to_string();
    let of_length = |bytes: usize| padded(&payload[..payload.len() - 1], bytes - 1) + "}";
    holds(10_240, |bytes| Record::parse(Form::Json, &record.wrap(&of_length(bytes))));
    let whole = String::from_utf8(record.json()).unwrap();
    holds(16_384, |bytes| Record::parse(Form::Json, padded(&whole, bytes).as_bytes()));
    // An unknown field, whose tag and length take three bytes.
    let protobuf = |bytes: usize| [record.v2(), field(15, &vec![0; bytes - record.v2().len() - 3])].concat();
    holds(10_240, |bytes| Record::parse(Form::Protobuf, &protobuf(bytes)));
}
