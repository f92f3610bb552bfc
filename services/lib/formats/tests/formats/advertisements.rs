use ipld_core::{ipld, ipld::Ipld};
use waypost_formats::{
    Keypair, PeerId, Result,
    advertisement::{Advertisement, no_entries, previous_link},
    block, entries,
    head::SignedHead,
};

use crate::support::*;

fn decode(value: &Ipld) -> Result<Advertisement> {
    let [json, cbor] = [JSON, CBOR].map(|codec| {
        let (cid, data) = encode(codec, value);
        Advertisement::decode(&cid, &data)
    });
    assert_eq!(json, cbor, "the codecs disagree");
    json
}

fn signer(value: &Ipld) -> Result<PeerId> {
    Ok(decode(value)?.verify()?.to_peer_id())
}

fn plain() -> Ipld {
    advertisement(&key(1), &id(&key(1)), sha256)
}

fn extended(ad: Ipld, members: Vec<Ipld>) -> Ipld {
    with(ad, "ExtendedProvider", ipld!({ "Override": false, "Providers": members }))
}

#[test]
fn the_sample_chain_verifies_from_head_to_entry() {
    let head = SignedHead::decode(sample::HEAD.as_bytes()).unwrap();
    assert_eq!(head.verify().unwrap().to_peer_id().to_base58(), sample::PEER);

    block::verify(&head.head, sample::AD.as_bytes()).unwrap();
    let ad = Advertisement::decode(&head.head, sample::AD.as_bytes()).unwrap();
    assert_eq!(ad.verify().unwrap(), key(1).public());
    assert_eq!((ad.previous, &ad.context_id[..], ad.has_entries()), (None, &b"a"[..], true));

    block::verify(&ad.entries, sample::CHUNK.as_bytes()).unwrap();
    let mut found = Vec::new();
    entries::read(&ad.entries, sample::CHUNK.as_bytes(), |entry| found.push(entry.to_vec())).unwrap();
    assert_eq!(found, [sha256(b"waypost")]);
}

#[test]
fn a_heads_topic_is_signed() {
    let (link, key) = (no_entries(), key(1));
    let signature = key.sign(&[&link.to_bytes()[..], b"/topic"].concat()).unwrap();
    let head = ipld!({ "head": link, "pubkey": bytes(&key.public().encode_protobuf()), "sig": bytes(&signature) });
    let verify = |head| SignedHead::decode(&encode(JSON, &head).1)?.verify();

    assert_eq!(verify(with(head.clone(), "topic", ipld!("/topic"))), Ok(key.public()));
    assert_refused(verify(head), "signature of the head");
    assert_refused(verify(ipld!({ "head": link })), "pubkey is missing");
}

#[test]
fn each_key_type_verifies_in_both_payload_formats() {
    let unhashed = |body: &[u8]| [vec![0x12], with_length(body)].concat();
    for key in [key(1), Keypair::generate_secp256k1(), Keypair::generate_ecdsa()] {
        for payload in [sha256, unhashed] {
            assert_eq!(signer(&advertisement(&key, &id(&key), payload)), Ok(key.public().to_peer_id()));
        }
    }
}

#[test]
fn a_change_to_any_signed_field_is_caught() {
    let link = Ipld::Link(cid(JSON, b"other"));
    for (name, value) in [
        ("PreviousID", link.clone()),
        ("Entries", link),
        ("Provider", ipld!(id(&key(2)))),
        ("Addresses", ipld!([])),
        ("Metadata", bytes(b"")),
        ("IsRm", ipld!(true)),
    ] {
        assert_refused(signer(&with(plain(), name, value)), "changed after signing");
    }
}

#[test]
fn null_optionals_unknown_keys_and_padding_are_tolerated() {
    let ad = with(with(plain(), "PreviousID", Ipld::Null), "ExtendedProvider", Ipld::Null);
    let ad = with(with(ad, "Future", ipld!({ "IsRm": [1, 2.5, -3] })), "ID", ipld!(7));
    assert_eq!(decode(&ad), decode(&plain()));
    assert!(!decode(&ad).unwrap().has_entries());
    assert_eq!(no_entries().to_string(), "bafkreehdwdcefgh4dqkjv67uzcmw7oje");

    let padded = sample::AD.replace("\"YQ\"", "\"YQ==\"").replace("\"gBI\"", "\"gBI=\"");
    assert_eq!(Advertisement::decode(&cid(JSON, b""), padded.as_bytes()).unwrap().verify(), Ok(key(1).public()));
}

#[test]
fn a_refused_advertisement_says_why_and_still_yields_its_previous_link() {
    let previous = cid(CBOR, b"previous");
    let deep = (0..40).fold(Ipld::Null, |inner, _| ipld!([inner]));
    let crowd = ipld!({ "Providers": vec![ipld!({}); 1025] });
    let wordy = ipld!({ "Providers": [{ "Metadata": bytes(&[0; 1025]) }] });
    for (name, value, words) in [
        ("ContextID", bytes(&[0; 65]), "ContextID is longer than the limit of 64"),
        ("Metadata", bytes(&[0; 1025]), "Metadata is longer than the limit of 1024"),
        ("Addresses", ipld!(vec![ipld!(ADDRESS); 257]), "limit of 256"),
        ("Addresses", ipld!([ADDRESS, 1]), "Addresses[1] must be a string"),
        ("ExtendedProvider", crowd, "more extended providers than the limit of 1024"),
        ("ExtendedProvider", wordy, "extended provider's Metadata"),
        ("Entries", ipld!("text"), "Entries must be a link"),
        ("Signature", Ipld::Null, "Signature is missing"),
        ("A", deep, "limit of 32 levels"),
    ] {
        let ad = with(with(plain(), "PreviousID", Ipld::Link(previous)), name, value);
        assert_refused(decode(&ad), words);
        for (cid, data) in [encode(JSON, &ad), encode(CBOR, &ad)] {
            assert_eq!(previous_link(&cid, &data), Some(previous), "{words}");
        }
    }
    assert!(decode(&with(with(plain(), "ContextID", bytes(&[0; 64])), "Metadata", bytes(&[0; 1024]))).is_ok());
}

#[test]
fn a_repeated_key_is_refused() {
    let twice = sample::AD.replace("\"IsRm\":false", "\"IsRm\":false,\"IsRm\":true");
    assert_refused(Advertisement::decode(&cid(JSON, b""), twice.as_bytes()), "IsRm appears twice");
}

#[test]
fn each_extended_provider_must_sign_for_itself() {
    let (main, other, publisher) = (key(1), key(2), key(3));
    let entry = |signer, of| member(signer, &id(&main), &id(of));
    let published = || advertisement(&publisher, &id(&main), sha256);

    assert!(signer(&extended(plain(), vec![])).is_ok());
    assert!(signer(&extended(plain(), vec![entry(&main, &main), entry(&other, &other)])).is_ok());
    assert!(signer(&extended(published(), vec![entry(&publisher, &main)])).is_ok());

    assert_refused(signer(&extended(plain(), vec![entry(&main, &main), entry(&main, &other)])), "another peer");
    assert_refused(signer(&extended(published(), vec![entry(&other, &main)])), "another peer");
    assert_refused(signer(&extended(plain(), vec![entry(&other, &other)])), "must include");
    let moved = with(extended(plain(), vec![entry(&main, &main)]), "ContextID", bytes(b"b"));
    assert_refused(signer(&moved), "changed after signing");
}

#[test]
fn extended_providers_are_ignored_on_a_removal_and_on_a_chain_level_override() {
    let overriding = with(plain(), "ExtendedProvider", ipld!({ "Override": true, "Providers": [] }));

    assert!(decode(&overriding).unwrap().extended.unwrap().overrides);
    assert_eq!(decode(&with(overriding.clone(), "IsRm", ipld!(true))).unwrap().extended, None);
    assert_eq!(decode(&with(overriding, "ContextID", bytes(b""))).unwrap().extended, None);
}
