use base64::{Engine, engine::general_purpose::STANDARD};
use ipld_core::{ipld, ipld::Ipld};
use multiaddr::Multiaddr;
use serde_json::json;
use waypost_formats::{
    Result,
    announce::{Announce, Message},
    peer_record::{self, PeerRecord},
};

use crate::support::*;

fn binary(address: &str) -> Vec<u8> {
    address.parse::<Multiaddr>().unwrap().to_vec()
}

fn of_peer(seed: u8, transport: &str) -> Vec<u8> {
    binary(&format!("{transport}/p2p/{}", id(&key(seed))))
}

/// The addresses that an announce of these yields, which must be the same in both encodings.
fn announce(addresses: &[Vec<u8>]) -> Result<Vec<String>> {
    let head = cid(JSON, b"head");
    let in_cbor = ipld!([head, addresses.iter().cloned().map(Ipld::Bytes).collect::<Vec<_>>(), bytes(b"")]);
    let encoded: Vec<_> = addresses.iter().map(|address| STANDARD.encode(address)).collect();
    let in_json = json!({ "Cid": { "/": head.to_string() }, "addrs": encoded, "ExtraData": null, "OrigPeer": "" });

    let read = |body: &[u8]| {
        let announce = Announce::decode(body)?;
        assert_eq!((announce.head, announce.publisher), (head, key(1).public().to_peer_id()));
        Ok(announce.addresses.iter().map(ToString::to_string).collect())
    };
    let outcome = read(&encode(CBOR, &in_cbor).1);
    for body in encodings(&format!("\r\n{in_json}\r\n")) {
        assert_eq!(read(&body).ok(), outcome.clone().ok());
    }
    outcome
}

#[test]
fn the_sample_announce_is_read() {
    let announce = Announce::decode(&hex::decode(sample::ANNOUNCE_HEX).unwrap()).unwrap();
    assert_eq!(announce.head, cid(JSON, sample::AD.as_bytes()));
    assert_eq!(announce.publisher.to_base58(), sample::PEER);
    assert_eq!(announce.addresses, ["/ip4/127.0.0.1/tcp/8080/http".parse().unwrap()]);
}

#[test]
fn unknown_protocols_and_repeats_cost_only_their_address() {
    let unknown = vec![0xff, 0xff, 0x03, 1, 2];
    assert_eq!(announce(&[unknown, of_peer(1, ADDRESS), of_peer(1, ADDRESS), of_peer(1, "")]).unwrap(), [ADDRESS]);
}

#[test]
fn the_addresses_must_name_one_publisher() {
    assert_refused(announce(&[]), "needs an address");
    assert_refused(announce(&[binary(ADDRESS)]), "must end in /p2p/");
    assert_refused(announce(&[of_peer(1, ADDRESS), of_peer(2, ADDRESS)]), "two publishers");
    assert_refused(announce(&[of_peer(1, ADDRESS), vec![4, 127]]), "not a binary multiaddr");
    assert_refused(announce(&vec![of_peer(1, ADDRESS); 257]), "limit of 256");
}

#[test]
fn a_relayed_message_needs_no_address() {
    let relayed = encode(CBOR, &ipld!([cid(JSON, b""), [], bytes(b"extra"), sample::PEER])).1;
    assert_eq!(Message::decode(&relayed).unwrap().original_peer, Some(key(1).public().to_peer_id()));

    assert_refused(Message::decode(&encode(CBOR, &ipld!([cid(JSON, b""), []])).1), "must be an array of");
    assert_refused(Message::decode(b""), "is empty");
    assert_refused(Message::decode(b"{}"), "Cid is missing");
}

#[test]
fn a_peer_record_must_be_signed_by_its_peer() {
    let signed = peer_record(&key(1), &key(1), &[&binary(ADDRESS), &[0xff]]);
    let expected =
        PeerRecord { peer: key(1).public().to_peer_id(), sequence: 7, addresses: vec![ADDRESS.into(), "0xff".into()] };
    assert_eq!(PeerRecord::decode(&signed), Ok(expected));
    assert_eq!(peer_record::verify(&signed), Ok(key(1).public()));

    assert_refused(peer_record::verify(&peer_record(&key(2), &key(1), &[])), "signed by another peer");
    assert_refused(peer_record::verify(&envelope(&key(1), "indexer", &[3, 1], b"")), "not made by the key");
    assert_refused(peer_record::verify(&envelope(&key(1), "libp2p-peer-record", &[3, 2], b"")), "payload type");
}
