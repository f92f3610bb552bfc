use std::borrow::Cow;

use cid::multihash::Multihash;
use multibase::Base;
use sha2::{Digest, Sha256, Sha512};
use waypost_formats::{Cid, Keypair, block, multihash, peer, text};

use crate::support::*;

#[test]
fn text_reads_alike_in_every_encoding() {
    let original = "{\"naïve\": \"🛰\"}\r\n";
    for saved in encodings(original) {
        assert_eq!(text::decode(&saved).unwrap(), original);
    }
    assert!(matches!(text::decode(original.as_bytes()), Ok(Cow::Borrowed(_))));
    assert_refused(text::decode(b"{\xe9}"), "not UTF-8");
    assert_refused(text::decode(b"{\0}"), "middle of a character");
}

#[test]
fn a_peer_id_is_read_in_base58_and_as_a_cid() {
    for key in [key(1), Keypair::generate_ecdsa()] {
        let peer = key.public().to_peer_id();
        let as_cid = Cid::new_v1(0x72, peer.into());
        for text in [peer.to_base58(), as_cid.to_string(), as_cid.to_string_of_base(Base::Base36Lower).unwrap()] {
            assert_eq!(peer::parse(&text), Ok(peer));
        }
    }
    assert_refused(peer::parse(&cid(0x55, b"").to_string()), "not libp2p-key");
    assert_refused(peer::parse(&sample::PEER[..40]), "not a peer ID");
    assert_refused(peer::parse("11"), "not a peer ID");
}

#[test]
fn only_short_keys_are_embedded_in_their_peer_id() {
    for (key, is_embedded) in
        [(key(1), true), (Keypair::generate_secp256k1(), true), (Keypair::generate_ecdsa(), false)]
    {
        assert_eq!(peer::embedded_key(&key.public().to_peer_id()), is_embedded.then(|| key.public()));
    }
}

#[test]
fn every_spelling_of_a_key_gives_one_multihash() {
    let expected = sha256(b"waypost");
    let base58 = Base::Base58Btc.encode(&expected);
    assert_eq!(multihash::of_cid(&format!(" {base58}\n")).as_ref(), Ok(&expected));
    for text in [base58, hex::encode(&expected), hex::encode_upper(&expected)] {
        assert_eq!(multihash::parse(&text).as_ref(), Ok(&expected));
    }
}

#[test]
fn text_in_both_alphabets_is_read_in_the_one_that_makes_a_multihash() {
    let sha1_in_hex = format!("1114{}", "ab".repeat(20));
    assert_eq!(multihash::parse(&sha1_in_hex), Ok(hex::decode(&sha1_in_hex).unwrap()));
    assert_eq!(multihash::parse("161111"), Ok(Base::Base58Btc.decode("161111").unwrap()));
}

#[test]
fn bad_keys_are_refused_briefly() {
    let whole = cid(0x55, b"").to_bytes();
    let [short, long] =
        [&whole[..30], &[&whole[..], &[0]].concat()].map(|bytes| multibase::encode(Base::Base32Lower, bytes));
    for text in ["", "b", "Qm", "🚀", &short, &long] {
        assert_refused(multihash::of_cid(text), "not a CID");
        assert_refused(block::parse_cid(text), "not a CID");
        assert_refused(multihash::parse(text), "not a multihash");
    }
    assert_refused(multihash::of_cid(&"z".repeat(2049)), "limit of 2048 bytes");
    let message = multihash::of_cid(&format!("a\0{}", "é".repeat(1000))).unwrap_err().to_string();
    assert!(message.chars().count() < 200 && !message.contains('\0'), "{message}");
}

#[test]
fn only_whole_multihashes_with_a_real_digest_are_indexable() {
    for good in [&sha256(b"")[..], &[0, 4, 1, 2, 3, 4], &[0xa0, 0xe4, 0x02, 4, 1, 2, 3, 4]] {
        assert!(multihash::is_indexable(good), "{good:?}");
    }
    for bad in
        [&[][..], &[0x12], &[0, 3, 1, 2, 3], &[0, 4, 1, 2, 3, 4, 5], &sha256(b"")[..33], &[0x80, 0, 4, 1, 2, 3, 4]]
    {
        assert!(!multihash::is_indexable(bad), "{bad:?}");
    }
}

#[test]
fn a_block_is_checked_by_the_hash_function_in_its_cid() {
    let named = |code, digest: &[u8]| Cid::new_v1(JSON, Multihash::wrap(code, digest).unwrap());
    let blake2b = hex::decode("bddd813c634239723171ef3fee98579b94964e3bb1cb3e427262c8c068d52319").unwrap();
    let sha256 = Sha256::digest(b"abc");
    for cid in [
        named(0x12, &sha256),
        named(0x12, &sha256[..16]),
        named(0x13, &Sha512::digest(b"abc")),
        named(0xb220, &blake2b),
        named(0, b"abc"),
    ] {
        assert_eq!((block::check_supported(&cid), block::verify(&cid, b"abc")), (Ok(()), Ok(())));
        assert_refused(block::verify(&cid, b"abcd"), "do not hash to");
    }
    assert_refused(block::verify(&named(0x12, &sha256[..15]), b"abc"), "at least 16 bytes");
    assert_refused(block::check_supported(&named(0x11, &[0; 20])), "hash function 0x11");
    assert_refused(block::check_supported(&cid(0x70, b"")), "codec 0x70");
}
