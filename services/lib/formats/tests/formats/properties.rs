//! Round trips, and damaged input. The seed is fixed, so a failure repeats.

use ipld_core::{ipld, ipld::Ipld};
use multiaddr::{Multiaddr, Protocol};
use multibase::Base;
use proptest::{collection::vec, prelude::*, sample::select, test_runner::RngSeed};
use waypost_formats::{
    Result,
    address::Address,
    advertisement::{Advertisement, previous_link},
    announce::Announce,
    filter::Filter,
    head::SignedHead,
    metadata, multihash, peer, peer_record, provide, text,
};

use crate::{
    entries,
    provide::{KUBO_PAYLOAD, request},
    routing::graphsync,
    support::*,
};

/// One of the samples, with a few spans overwritten, cut out or inserted.
pub fn damaged(samples: Vec<Vec<u8>>) -> impl Strategy<Value = Vec<u8>> {
    let byte = prop_oneof![any::<u8>(), select(&b"\"{}[]/\\,:%0"[..])];
    (select(samples), vec((any::<usize>(), 0..3_usize, vec(byte, 0..3)), 1..4)).prop_map(|(mut data, edits)| {
        for (position, removed, inserted) in edits {
            let start = position % (data.len() + 1);
            data.splice(start..data.len().min(start + removed), inserted);
        }
        data
    })
}

pub fn damaged_text(samples: &[&str]) -> impl Strategy<Value = String> + use<> {
    let samples = samples.iter().map(|sample| sample.as_bytes().to_vec()).collect();
    damaged(samples).prop_map(|bytes| String::from_utf8_lossy(&bytes).into_owned())
}

fn in_both_codecs(block: &Ipld) -> Vec<Vec<u8>> {
    vec![encode(JSON, block).1, encode(CBOR, block).1]
}

fn extended_advertisement() -> Ipld {
    let list = ipld!({ "Override": false, "Providers": [member(&key(1), sample::PEER, sample::PEER)] });
    with(advertisement(&key(1), sample::PEER, sha256), "ExtendedProvider", list)
}

/// Whatever went wrong, the message must be fit to log, store and send.
pub fn presentable<T>(result: std::result::Result<T, impl ToString>) -> Option<T> {
    let check = |message: String| assert!(message.len() < 1000 && !message.contains(char::is_control), "{message:?}");
    result.map_err(|error| check(error.to_string())).ok()
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_text_survives_any_encoding(original in "\\{\\PC*") {
        for saved in encodings(&original) {
            prop_assert_eq!(text::decode(&saved).unwrap(), original.as_str());
        }
    }

    #[test]
    fn any_multihash_survives_any_spelling(
        code in select(vec![0_u8, 0x12, 0x1e]),
        digest in vec(any::<u8>(), 8..200),
        base in select(vec![Base::Base16Upper, Base::Base32Lower, Base::Base36Lower, Base::Base58Btc, Base::Base64Url]),
    ) {
        let bytes = [vec![code], with_length(&digest)].concat();
        let as_cid = multibase::encode(base, [&[1, 0x55], &bytes[..]].concat());
        prop_assert!(multihash::is_indexable(&bytes));
        for read in [multihash::of_cid(&as_cid), multihash::parse(&hex::encode(&bytes)), multihash::parse(&Base::Base58Btc.encode(&bytes))] {
            prop_assert_eq!(read, Ok(bytes.clone()));
        }
    }

    #[test]
    fn any_chunk_survives_either_codec(listed in vec(vec(any::<u8>(), 0..80), 0..20), codec in select(vec![JSON, CBOR])) {
        let chunk = ipld!({ "Entries": listed.iter().cloned().map(Ipld::Bytes).collect::<Vec<_>>() });
        prop_assert_eq!(entries::read(codec, &encode(codec, &chunk).1), Ok((listed, vec![])));
    }

    #[test]
    fn no_path_changes_where_a_url_leads(path in "[a-c./?#@:%\\\\ \té]{1,20}") {
        let binary = ADDRESS.parse::<Multiaddr>().unwrap().with(Protocol::HttpPath(path.into())).to_vec();
        let address = Address::from_bytes(&binary).unwrap();
        let url = address.http_url().unwrap();
        prop_assert_eq!(address.text().parse::<Multiaddr>().unwrap().to_vec(), binary);
        prop_assert!(url.as_str().starts_with("https://example.com/") && url.query().or(url.fragment()).is_none());
    }

    #[test]
    fn a_damaged_address_is_refused_or_stable(
        text in damaged_text(&["/dns4/a.example/tcp/443/tls/sni/b/http/httpath/%2Fa+", "/ip6/::1/udp/1/quic-v1/"]),
        binary in damaged(vec![hex::decode("35016106005fbb038084c0010161e1030162").unwrap()]),
    ) {
        for address in [Address::parse(&text), Address::from_bytes(&binary)].into_iter().filter_map(presentable) {
            prop_assert!(address.is_http() || address.http_url().is_none());
            prop_assert_eq!(Address::parse(address.text()), Ok(address));
        }
    }

    #[test]
    fn damaged_identifiers_are_refused_or_stable(
        text in damaged_text(&[sample::PEER, "bafkreehdwdcefgh4dqkjv67uzcmw7oje", "000401020304", "filter-addrs=a,%21b"]),
    ) {
        if let Some(peer) = presentable(peer::parse(&text)) {
            prop_assert!(peer::embedded_key(&peer).is_none_or(|key| key.to_peer_id() == peer));
        }
        for bytes in [multihash::of_cid(&text), multihash::parse(&text)].into_iter().filter_map(presentable) {
            prop_assert_eq!(multihash::parse(&hex::encode(&bytes)), Ok(bytes));
        }
        prop_assert!(Filter::from_query(&text).is_ok());
    }

    #[test]
    fn a_damaged_advertisement_verifies_only_with_its_signed_fields_intact(
        data in damaged(in_both_codecs(&extended_advertisement())),
    ) {
        for cid in [cid(JSON, &data), cid(CBOR, &data)] {
            let previous = previous_link(&cid, &data);
            if let Some(ad) = presentable(Advertisement::decode(&cid, &data)) && presentable(ad.verify()).is_some() {
                prop_assert_eq!((ad.provider.as_str(), ad.addresses, previous), (sample::PEER, vec![ADDRESS.to_owned()], None));
            }
        }
    }

    #[test]
    fn a_damaged_head_or_peer_record_verifies_only_for_its_signer(
        head in damaged(vec![sample::HEAD.into()]),
        record in damaged(vec![peer_record(&key(1), &key(1), &[&[4, 1, 2, 3, 4]])]),
    ) {
        let head: Result<_> = SignedHead::decode(&head).and_then(|head| head.verify());
        for signer in [head, peer_record::verify(&record)].into_iter().filter_map(presentable) {
            prop_assert_eq!(signer, key(1).public());
        }
    }

    #[test]
    fn damaged_entries_never_outgrow_their_block(
        data in damaged([
            in_both_codecs(&ipld!({ "Entries": [bytes(b"entry")], "Next": cid(CBOR, b"") })),
            in_both_codecs(&ipld!({ "hamt": [bytes(&[1]), [[[bytes(b"key"), true]], cid(CBOR, b"")]] })),
        ].concat()),
    ) {
        for (found, _) in [entries::read(JSON, &data), entries::read(CBOR, &data)].into_iter().filter_map(presentable) {
            prop_assert!(found.concat().len() < data.len());
        }
    }

    #[test]
    fn a_damaged_announce_yields_only_valid_addresses(data in damaged(vec![hex::decode(sample::ANNOUNCE_HEX).unwrap()])) {
        for address in presentable(Announce::decode(&data)).into_iter().flat_map(|announce| announce.addresses) {
            prop_assert_eq!(Address::parse(address.text()), Ok(address));
        }
    }

    #[test]
    fn a_damaged_put_yields_only_payloads_that_were_sent(body in damaged_text(&[&request(&[KUBO_PAYLOAD])])) {
        for record in presentable(provide::parse(&body)).into_iter().flatten() {
            prop_assert!(body.contains(record.payload) && record.timestamp_ms >= 0);
        }
    }

    #[test]
    fn the_segments_of_damaged_metadata_are_its_start(
        data in damaged(vec![[metadata::BITSWAP, &graphsync(), metadata::GATEWAY_HTTP].concat()]),
    ) {
        let joined: Vec<u8> = metadata::segments(&data).flat_map(|segment| segment.bytes).copied().collect();
        prop_assert!(data.starts_with(&joined));
    }
}
