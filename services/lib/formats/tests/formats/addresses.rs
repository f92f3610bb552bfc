use multiaddr::{Multiaddr, Protocol};
use waypost_formats::{Cid, address::Address, network::Networks};

use crate::support::*;

const CERTHASH: &str = "uEiAkH5a4DPGKUuOBjYw0CgwjvcJCJMD2K_1aluKR_tpevQ";

fn url(text: &str) -> Option<String> {
    Address::parse(text).unwrap().http_url().map(String::from)
}

fn networks(ranges: &[&str]) -> Networks {
    Networks::new(ranges.iter().map(|range| range.parse().unwrap()).collect())
}

#[test]
fn addresses_in_use_keep_their_text() {
    let (peer, peer_cid) = (sample::PEER, Cid::new_v1(0x72, key(1).public().to_peer_id().into()));
    for text in [
        "/ip4/12.34.56.78/tcp/4001".into(),
        "/ip6/2A00:0:0::1/udp/4001/quic-v1".into(),
        "/ip6zone/eth0/ip6/fe80::1/tcp/1".into(),
        "/dns4/example.com/tcp/443/tls/sni/example.com/ws".into(),
        "/dns/example.com./https/http-path/%2fa%2Fb/".into(),
        "/dnsaddr/bootstrap.example.com".into(),
        format!("/ip4/12.34.56.78/udp/1/webrtc-direct/certhash/{CERTHASH}"),
        format!("/ip4/12.34.56.78/udp/1/quic-v1/webtransport/certhash/{CERTHASH}/certhash/{CERTHASH}"),
        format!("/ip4/12.34.56.78/tcp/1/ipfs/{peer}/p2p-circuit/webrtc/p2p/{peer_cid}"),
    ] {
        assert_eq!(Address::parse(&text).unwrap().text(), text);
    }
    let address = Address::parse(&format!("/dns/tcp/tcp/1/ipfs/{peer}/")).unwrap();
    assert_eq!(address.component_names().collect::<Vec<_>>(), ["dns", "tcp", "p2p"]);
}

#[test]
fn what_go_or_js_could_not_read_is_refused() {
    for (text, words) in [
        ("", "not a multiaddr"),
        ("/", "not a multiaddr"),
        ("https://example.com", "not a multiaddr"),
        ("/ip4/1.2.3.4/tcp", "followed by a value"),
        ("/dns//tcp/1", "followed by a value"),
        ("/ip4/1.2.3.4/tcp/+80", "valid value for /tcp"),
        ("/ip4/1.2.3.4/tcp/080", "valid value for /tcp"),
        ("/ip4/1.2.3.4/tcp/65536", "valid value for /tcp"),
        ("/ip4/1.2.3.4/tcp/1\n", "control character"),
        ("/ip4/1.2.3.4/tcp/1/x-parity-ws/a", "x-parity-ws"),
        ("/ip4/1.2.3.4/tcp/1/p2p-webrtc-star", "p2p-webrtc-star"),
        ("/ip4/1.2.3.4/carrier-pigeon", "carrier-pigeon"),
        ("/dns/a/https/http-path/100%", "valid value for /http-path"),
        ("/dns/a/https/http-path/%ff", "valid value for /http-path"),
        ("/dns/good.example@10.0.0.1/http", "valid value for /dns"),
        ("/dns/good.example:22/http", "valid value for /dns"),
        ("/dns/a#b/http", "valid value for /dns"),
        ("/dns/%31%30.0.0.1/http", "valid value for /dns"),
        ("/ip4/1.2.3.4/udp/1/webrtc-direct/certhash/uAAAA", "valid value for /certhash"),
    ] {
        assert_refused(Address::parse(text), words);
    }
    assert_refused(Address::parse(&"/tls".repeat(257)), "limit of 1024 bytes");
}

#[test]
fn every_http_spelling_has_its_url() {
    for (text, expected) in [
        ("/dns/example.com/https", "https://example.com/"),
        ("/dns4/example.com/tcp/443/tls/http", "https://example.com/"),
        ("/dns6/example.com/tcp/8443/tls/sni/other.example/http", "https://example.com:8443/"),
        ("/ip4/1.2.3.4/tcp/443/http", "http://1.2.3.4:443/"),
        ("/ip6/::1/http", "http://[::1]/"),
        ("/dns/example.com/https/http-path/%2Fa%2Fb", "https://example.com/a/b"),
        ("/dns/example.com/https/httpath/a%2Fb+c%2F", "https://example.com/a/b+c"),
        (&format!("/dns/example.com/http/http-path/a/p2p/{}", sample::PEER), "http://example.com/a"),
        ("/dns/example.com/http/http-path/%2F%2Fevil%3Fq%23f%5C%252e", "http://example.com/evil%3Fq%23f%5C%252e"),
    ] {
        assert_eq!(url(text).as_deref(), Some(expected), "{text}");
    }
    for text in ["/dns/a/tcp/1/tls/ws", "/dns/a/tcp/1/tls", "/dnsaddr/a/https", "/dns/a/udp/1/quic-v1/http", "/http"] {
        assert_eq!(url(text), None, "{text}");
    }
}

#[test]
fn both_binary_path_components_become_http_path() {
    let start = "/dns/example.com/https".parse::<Multiaddr>().unwrap();
    let current = start.clone().with(Protocol::HttpPath("/a b+c".into())).to_vec();
    let obsolete = [start.to_vec(), vec![0x80, 0x84, 0xc0, 0x01], with_length(b"%2Fa%20b+c")].concat();
    for binary in [current, obsolete] {
        assert_eq!(Address::from_bytes(&binary).unwrap().text(), "/dns/example.com/https/http-path/%2Fa%20b%2Bc");
    }
    let smuggled = Multiaddr::from(Protocol::Dns("example.com/tcp/22".into()));
    assert_refused(Address::from_bytes(&smuggled.to_vec()), "holds a slash");
}

#[test]
fn only_public_addresses_are_permitted_by_default() {
    let permits = |ip: &str| Networks::default().permits(ip.parse().unwrap());
    let public = "12.34.56.78 100.128.0.0 172.32.0.0 192.0.0.9 223.255.255.255 2a00::1 2001:3::1 2001:200::1 \
                  ::ffff:12.34.56.78 64:ff9b::c22:384e 2002:c22:384e::1";
    let special = "0.0.0.0 0.1.2.3 10.0.0.1 100.64.0.1 127.0.0.1 169.254.0.1 172.31.0.1 192.0.0.8 192.0.2.1 192.168.0.1 \
                   198.19.0.1 198.51.100.1 203.0.113.1 224.0.0.1 255.255.255.255 :: ::1 ::10.0.0.1 ::ffff:10.0.0.1 \
                   64:ff9b::a00:1 64:ff9b:1::1 100::1 2001::1 2001:db8::1 2002:a00:1:: 3fff::1 fd00::1 fe80::1 ff02::1";
    public.split(' ').for_each(|ip| assert!(permits(ip), "{ip}"));
    special.split(' ').for_each(|ip| assert!(!permits(ip), "{ip}"));
}

#[test]
fn an_allowed_range_permits_itself_but_never_the_unspecified_address() {
    let (lan, everything) = (networks(&["10.0.0.0/8"]), networks(&["0.0.0.0/0", "::/0"]));
    for (ip, permitted, contained) in [
        ("10.1.2.3", true, true),
        ("::ffff:10.1.2.3", true, true),
        ("2002:a01:203::", true, false),
        ("12.34.56.78", true, false),
        ("192.168.0.1", false, false),
    ] {
        let ip = ip.parse().unwrap();
        assert_eq!((lan.permits(ip), lan.contains(ip)), (permitted, contained), "{ip}");
    }
    for ip in ["0.0.0.0", "::", "::ffff:0.0.0.0"] {
        assert!(!everything.permits(ip.parse().unwrap()), "{ip}");
    }
}

#[test]
fn sorting_keeps_order_and_gives_a_reason_for_each_drop() {
    let cases = [
        ("/dns/example.com/https", None),
        ("/ip4/0.0.0.0/tcp/4001", Some("wildcard")),
        ("/ip6/::/tcp/4001", Some("wildcard")),
        ("/ip4/12.34.56.78/tcp/0", Some("wildcard")),
        ("/ip4/10.0.0.1/tcp/1", None),
        ("/ip4/192.168.0.1/tcp/1", Some("--allow-net")),
        ("/dns4/LocalHost./tcp/1", Some("--allow-net")),
        ("/dns4/app.localhost/tcp/1", Some("--allow-net")),
        ("/dns4/127.1/tcp/1", Some("--allow-net")),
        ("/memory/1", Some("one process")),
        ("/ip4/12.34.56.78/pigeon", Some("pigeon")),
    ];
    let sent: Vec<String> = cases.iter().chain(&cases).map(|(text, _)| text.to_string()).collect();

    let sorted = networks(&["10.0.0.0/8"]).sort_addresses(&sent);

    assert_eq!(sorted.served.iter().map(Address::text).collect::<Vec<_>>(), [cases[0].0, cases[4].0]);
    assert_eq!(sorted.dropped.len(), cases.len() - 2);
    for ((address, reason), (text, words)) in sorted.dropped.iter().zip(cases.iter().filter(|case| case.1.is_some())) {
        assert!(address == text && reason.contains(words.unwrap()), "{address}: {reason}");
    }
    assert_eq!(networks(&["127.0.0.0/8"]).sort_addresses(&["/dns/localhost/http".into()]).served.len(), 1);
}

#[test]
fn a_dropped_address_is_safe_to_store() {
    let sorted = Networks::default().sort_addresses(&["/dns/a\0b".into(), "/".repeat(100_000)]);
    assert_eq!(sorted.dropped.len(), 2);
    for (address, reason) in sorted.dropped {
        assert!(address.len() < 1100 && !address.contains('\0') && !reason.contains('\0'));
    }
}
