use ipld_core::{ipld, ipld::Ipld};
use waypost_formats::{Cid, Result, entries};

use crate::support::*;

type Contents = (Vec<Vec<u8>>, Vec<Cid>);

pub fn read(codec: u64, data: &[u8]) -> Result<Contents> {
    let mut found = Vec::new();
    let links = entries::read(&cid(codec, data), data, |entry| found.push(entry.to_vec()))?;
    Ok((found, links))
}

#[track_caller]
fn assert_reads(block: &Ipld, entries: &[&str], links: &[Cid]) {
    let expected = (entries.iter().map(|entry| entry.as_bytes().to_vec()).collect(), links.to_vec());
    for codec in [JSON, CBOR] {
        assert_eq!(read(codec, &encode(codec, block).1).as_ref(), Ok(&expected));
    }
}

#[test]
fn a_chunk_gives_its_entries_and_the_next_link() {
    let next = cid(CBOR, b"next");
    assert_reads(&ipld!({ "Entries": [bytes(b"a"), bytes(b"b")], "Next": next }), &["a", "b"], &[next]);
    assert_reads(&ipld!({ "Entries": [], "Next": null }), &[], &[]);
}

#[test]
fn an_element_that_is_not_bytes_counts_once_as_empty() {
    let odd = ipld!({ "Entries": [1, "text", null, [bytes(b"x")], { "/": 5 }, cid(JSON, b""), bytes(b"a")] });
    assert_reads(&odd, &["", "", "", "", "", "", "a"], &[]);

    let broken = br#"{"Entries":[{"/":{"bytes":"!"}},{"/":{"bytes":"YQ","x":1}},{"/":{"bytes":"YQ"}}]}"#;
    assert_eq!(read(JSON, broken).unwrap().0, [&b""[..], b"", b"a"]);
}

#[test]
fn json_escapes_and_whitespace_change_nothing() {
    let escaped = sample::CHUNK.replace('/', "\\/").replace("Entries", "\\u0045ntries").replace(':', " :\r\n");
    assert_eq!(read(JSON, escaped.as_bytes()).unwrap().0, [sha256(b"waypost")]);
}

#[test]
fn a_hamt_reads_alike_in_every_form() {
    let child = cid(CBOR, b"child");
    // A value may be a link or bytes, and is neither followed nor listed.
    let node = ipld!([bytes(&[3]), [[[bytes(b"a"), cid(CBOR, b"value")], [bytes(b"b"), bytes(b"v")]], child]]);
    let bucket = ipld!([{ "key": bytes(b"a"), "value": true }, { "key": bytes(b"b"), "value": true }]);
    let go_node = ipld!({ "map": bytes(&[3]), "data": [{ "Bucket": bucket }, { "Link__HashMapNode": child }] });
    let root = |node: &Ipld| ipld!({ "hashAlg": 18, "bucketSize": 3, "hamt": node.clone() });

    for block in [root(&node), root(&go_node), node] {
        assert_reads(&block, &["a", "b"], &[child]);
    }
}

#[test]
fn other_shapes_are_refused() {
    for (block, words) in [
        (ipld!({ "Provider": "x" }), "neither an EntryChunk"),
        (ipld!([1, 2]), "neither an EntryChunk"),
        (ipld!({ "Entries": cid(JSON, b"") }), "Entries must be a list"),
        (ipld!({ "Entries": [], "Next": "soon" }), "Next must be a link"),
    ] {
        for codec in [JSON, CBOR] {
            assert_refused(read(codec, &encode(codec, &block).1), words);
        }
    }
    assert_refused(read(0x55, b""), "only dag-json and dag-cbor");
    assert_refused(read(JSON, br#"{"Entries":[]} x"#), "not valid dag-json");
}

#[test]
fn endless_nesting_and_claimed_lengths_are_refused() {
    assert_refused(read(JSON, &[b'['; 100_000]), "limit of 32 levels");
    assert_refused(read(JSON, r#"{"/":"#.repeat(100_000).as_bytes()), "limit of 32 levels");
    assert_refused(read(CBOR, &[0x81; 100_000]), "limit of 32 levels");
    for major in [0x5b, 0x7b, 0x9b, 0xbb] {
        assert_refused(read(CBOR, &[major, 0x7f, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff]), "not valid dag-cbor");
    }
}

#[test]
fn cbor_keys_may_come_in_any_order() {
    let data = [&[0xa2, 0x67][..], b"Entries", &[0x81, 0x41, b'a', 0x64], b"Next", &[0xf6]].concat();
    assert_eq!(read(CBOR, &data), Ok((vec![b"a".to_vec()], vec![])));
}
