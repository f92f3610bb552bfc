//! Blocks made by other implementations.
#![allow(clippy::unwrap_used, reason = "a panic is how a test reports a failure")]

use std::{collections::HashMap, fs, path::Path};

use unsigned_varint::decode;
use waypost_formats::{
    Cid,
    advertisement::{self, Advertisement},
    block, entries,
    head::SignedHead,
    peer,
};
use waypost_testkit::outside_data::folder;

const PRODUCTION_AD: &str = "baguqeeranpqrweyey2zsab2mmt33ixc3jkg27p5ri3abr5di2pbbsbaig74q";

/// Changes the character that follows `marker`.
fn altered(data: &[u8], marker: &str) -> Vec<u8> {
    let mut data = data.to_vec();
    let position = data.windows(marker.len()).position(|window| window == marker.as_bytes()).unwrap() + marker.len();
    data[position] ^= 1;
    data
}

#[test]
fn a_production_head_and_advertisement_verify() {
    let Some(vectors) = folder("vectors/ipni") else { return };
    let head = SignedHead::decode(&fs::read(vectors.join("nft-storage/head")).unwrap()).unwrap();
    let data = fs::read(vectors.join("nft-storage").join(PRODUCTION_AD)).unwrap();

    assert_eq!(head.head.to_string(), PRODUCTION_AD);
    block::verify(&head.head, &data).unwrap();
    let ad = Advertisement::decode(&head.head, &data).unwrap();
    assert_eq!(ad.verify().unwrap().to_peer_id(), peer::parse(&ad.provider).unwrap());
    assert_eq!(head.verify().unwrap(), ad.verify().unwrap());
    assert_eq!(advertisement::previous_link(&head.head, &data), Some(ad.previous.unwrap()));

    let forged = altered(&data, "/tcp/");
    assert!(block::verify(&head.head, &forged).is_err());
    assert!(Advertisement::decode(&head.head, &forged).unwrap().verify().is_err());
    let mut moved = head;
    moved.head = ad.entries;
    assert!(moved.verify().is_err());
}

#[test]
fn advertisements_written_in_javascript_verify() {
    let Some(vectors) = folder("vectors/ipni") else { return };
    let any_dag_json: Cid = PRODUCTION_AD.parse().unwrap();
    let (mut all, mut extended) = (0, 0);
    for file in fs::read_dir(vectors.join("storacha")).unwrap() {
        let path = file.unwrap().path();
        let data = fs::read(&path).unwrap();

        let ad = Advertisement::decode(&any_dag_json, &data).unwrap();
        assert_eq!(ad.verify().map(|key| key.to_peer_id()), peer::parse(&ad.provider), "{}", path.display());
        assert!(Advertisement::decode(&any_dag_json, &altered(&data, "/tcp/")).unwrap().verify().is_err());
        all += 1;
        extended += usize::from(ad.extended.is_some());
    }
    assert_eq!((all, extended), (6, 3));
}

#[test]
fn the_hamt_fixture_lists_its_words() {
    let Some(vectors) = folder("vectors/ipni") else { return };
    let mut blocks = read_car(&vectors.join("alice-words-hamt.car"));
    assert_eq!(blocks.len(), 36);

    let mut words = Vec::new();
    let mut wanted: Vec<Cid> = vec!["bafyreic672jz6huur4c2yekd3uycswe2xfqhjlmtmm5dorb6yoytgflova".parse().unwrap()];
    while let Some(cid) = wanted.pop() {
        let data = blocks.remove(&cid).unwrap();
        block::verify(&cid, &data).unwrap();
        wanted.extend(entries::read(&cid, &data, |key| words.push(String::from_utf8(key.into()).unwrap())).unwrap());
    }

    assert!(blocks.is_empty(), "every block is reachable");
    assert_eq!(words.len(), 636);
    assert!(words.iter().any(|word| word == "Alice") && words.iter().all(|word| !word.is_empty()));
}

/// A CARv1 file is a header and then blocks, each after its length.
fn read_car(path: &Path) -> HashMap<Cid, Vec<u8>> {
    let file = fs::read(path).unwrap();
    let mut rest = file.as_slice();
    let sections = std::iter::from_fn(|| {
        let (length, after) = decode::usize(rest).ok()?;
        rest = &after[length..];
        Some(&after[..length])
    });
    sections.skip(1).map(|mut section| (Cid::read_bytes(&mut section).unwrap(), section.to_vec())).collect()
}
