use ipld_core::ipld;
use waypost_formats::{
    filter::Filter,
    metadata::{BITSWAP, GATEWAY_HTTP, protocol_names, segments},
};

use crate::support::*;

pub fn graphsync() -> Vec<u8> {
    let deal = ipld!({ "PieceCID": cid(0xf101, b"piece"), "VerifiedDeal": true, "FastRetrieval": false });
    [vec![0x90, 0x12], encode(CBOR, &deal).1].concat()
}

#[test]
fn every_known_segment_is_found_whatever_precedes_it() {
    let parts = [BITSWAP, &graphsync(), GATEWAY_HTTP, &[0xb0, 0x12]];
    let metadata = parts.concat();

    assert_eq!(segments(&metadata).map(|segment| segment.bytes).collect::<Vec<_>>(), parts);
    assert_eq!(
        protocol_names(&metadata),
        [
            "transport-bitswap",
            "transport-graphsync-filecoinv1",
            "transport-ipfs-gateway-http",
            "transport-filecoin-piece-http"
        ]
    );
}

#[test]
fn reading_stops_at_the_first_segment_not_understood() {
    for rest in [&[0x80, 0x80, 0xf4, 0x01, 0xa0, 0x12][..], &graphsync()[..20], &[0x80], BITSWAP] {
        assert_eq!(protocol_names(&[BITSWAP, rest].concat()), ["transport-bitswap"]);
    }
    assert!(protocol_names(&[]).is_empty());
}

#[test]
fn protocols_are_filtered_by_any_match() {
    let keeps =
        |query: &str, protocols: &[&str]| Filter::from_query(query).unwrap().keeps_protocols(protocols.to_vec());

    assert!(keeps("", &["a"]) && keeps("filter-protocols=", &[]));
    assert!(keeps("filter-protocols=x,B", &["a", "b"]) && keeps("filter-protocols=x%2Cb", &["B"]));
    assert!(keeps("filter-protocols=unknown", &[]) && !keeps("filter-protocols=unknown", &["a"]));
    assert!(!keeps("filter-protocols=a", &[]) && !keeps("filter-protocols=!a", &["b"]));
    assert!(!keeps("filter-protocols=x&filter-protocols=a", &["a"]));
    assert_refused(Filter::from_query(&format!("filter-addrs={}", "a".repeat(1025))), "limit of 1024");
}

#[test]
fn addresses_are_filtered_by_whole_component_names() {
    let relayed = format!("/ip4/1.2.3.4/tcp/1/p2p/{}/p2p-circuit", sample::PEER);
    let all = ["/dns/quic/tcp/443/tls/http", "/ip4/1.2.3.4/udp/1/quic-v1", &relayed];
    for (terms, kept) in [
        ("", &[0, 1, 2][..]),
        ("TCP", &[0, 2]),
        ("tls%2Cquic-v1", &[0, 1]),
        ("tcp,%21p2p-circuit", &[0]),
        ("!tcp", &[1]),
        ("ipfs", &[2]),
        ("quic,https", &[]),
        ("unknown,!p2p-circuit", &[]),
    ] {
        let filter = Filter::from_query(&format!("filter-addrs={terms}")).unwrap();
        let mut addresses = all.map(String::from).to_vec();

        assert_eq!(filter.retain_addresses(&mut addresses), !kept.is_empty(), "{terms}");
        assert_eq!(addresses, kept.iter().map(|&index| all[index]).collect::<Vec<_>>(), "{terms}");
        assert_eq!(filter.retain_addresses(&mut Vec::new()), terms.is_empty() || terms.contains("unknown"), "{terms}");
    }
}
