//! Provider-hinted URIs: the examples and error rows of their specification, and what people paste.

use proptest::{prelude::*, test_runner::RngSeed};
use waypost_formats::hinted_uri::{Form, Hint, HintedUri, MAX_BYTES, MAX_HINTS, Placement};

const FOLDER: &str = "bafybeiczsscdsbs7ffqz55asqdf3smv6klcw3gofszvwlyarci47bgf354";
const FILE: &str = "bafkreifjjcie6lypi6ny7amxnfftagclbuxndqonfipmb64f2km2devei4";
const OLD: &str = "QmUNLLsPACCz1vLxQVkXqqLX5R1X345qqfHbsf67hvA3Nn";
const PEER: &str = "12D3KooWK99VoVxNE7XzyBwXEzW7xhK7Gpv85r9F3V3fyKSUKPH5";

fn fill(template: &str) -> String {
    template.replace("FOLDER", FOLDER).replace("FILE", FILE).replace("OLD", OLD).replace("PEER", PEER)
}

/// Parses a link, and checks on the way that printing it loses nothing.
fn parse(template: &str) -> HintedUri {
    let uri = HintedUri::parse(&fill(template)).unwrap_or_else(|error| panic!("{template}: {error}"));
    assert_eq!(uri.to_string().parse(), Ok(HintedUri { ignored: Vec::new(), ..uri.clone() }), "{template}");
    uri
}

/// Each hint is expected as its address and its tags, joined by spaces.
#[track_caller]
fn assert_hints(template: &str, expected: &[&str]) {
    let uri = parse(template);
    let shown = |hint: &Hint| format!("{} {}", hint.address(), hint.tags().join(" ")).trim().to_owned();
    assert_eq!(Vec::from_iter(uri.hints.iter().map(shown)), Vec::from_iter(expected.iter().map(|hint| fill(hint))));
    assert_eq!(uri.cid.to_string(), if template.contains("//FILE") { FILE } else { FOLDER });
    assert_eq!(uri.ignored, []);
}

#[test]
fn the_cid_is_found_in_each_form() {
    let gateway = |url: &str| url.parse().unwrap();
    for (link, form) in [
        ("https://FOLDER.ipfs.dweb.link", Form::Subdomain(gateway("https://dweb.link"))),
        ("http://FOLDER.ipfs.localhost:8080", Form::Subdomain(gateway("http://localhost:8080"))),
        ("https://gateway.io/ipfs/FOLDER", Form::Path(gateway("https://gateway.io"))),
        ("https://gateway.ipfs.io/ipfs/FOLDER", Form::Path(gateway("https://gateway.ipfs.io"))),
        ("ipfs://FOLDER", Form::Native),
        ("IPFS://FOLDER", Form::Native),
        ("/ipfs/FOLDER", Form::Native),
        ("FOLDER", Form::Native),
    ] {
        assert_eq!(parse(link), HintedUri { form: form.clone(), ..HintedUri::new(FOLDER.parse().unwrap()) });
        let within = parse(&format!("{link}/ipfs/./caf%C3%A9//a b+c/?filename=x#top"));
        assert_eq!((within.path_text().as_str(), within.form), ("/ipfs/café/a b+c", form));
    }
    assert_eq!(parse("ipfs://OLD").cid.to_string(), OLD);
}

#[test]
fn links_without_exactly_one_valid_cid_are_rejected() {
    for (link, reason) in [
        ("https://FOLDER.ipfs.dweb.link/ipfs/bafybogus", "ambiguous"),
        ("https://FOLDER.ipfs.dweb.link/ipfs/FILE", "ambiguous"),
        ("https://FOLDER.ipfs.dweb.link/a/FILE", "ambiguous"),
        (
            "https://FOLDER.ipfs.dweb.link/ipfs/FOLDER?provider=/dns/hash-stream-like-server.io/tcp/443/https/tag/tgw-v1",
            "ambiguous",
        ),
        ("https://gateway.io/FOLDER", "no CID found"),
        ("https://www.FOLDER.ipfs.dweb.link", "no CID found"),
        ("https://FOLDER.ipns.dweb.link", "no CID found"),
        ("https://gateway.io/ipfs/", "no CID found"),
        ("ipfs://?provider=https://foo.bar/FILE", "no CID found"),
        ("", "no CID found"),
        ("ipfs://bafybogus", "not a CID"),
        ("https://bafybogus.ipfs.dweb.link", "not a CID"),
        ("https://gateway.io/ipfs/FOLDERaa", "not a CID"),
        ("https://gateway.io/ipfs/FOLDER/../FILE", "cannot be the name"),
        ("ipfs://FOLDER/a%2Fb", "cannot be the name"),
        ("https://user:secret@gateway.io/ipfs/FOLDER", "must be a host"),
        ("ftp://gateway.io/ipfs/FOLDER", "scheme"),
        (&"a".repeat(MAX_BYTES + 1), "longer than"),
    ] {
        let error = HintedUri::parse(&fill(link)).unwrap_err().to_string();
        assert!(error.contains(reason), "{link}: {error}");
    }
}

#[test]
fn the_parsing_flows_of_the_specification() {
    let server = "/dns/hash-stream-like-server.io/tcp/443/https";
    let socket = "/ip4/192.0.2.1/tcp/4001/ws";
    assert_hints(
        &format!("https://dweb.link/ipfs/FOLDER?provider={server}/tag/tgw-v1&provider={socket}/tag/bitswap-v1.2.0"),
        &[&format!("{server} tgw-v1"), &format!("{socket} bitswap-v1.2.0")],
    );
    assert_hints(
        &format!("https://dweb.link/ipfs/FOLDER?provider={server}/tag/tgw-v1/tag/bitswap-v1.2.0"),
        &[&format!("{server} tgw-v1 bitswap-v1.2.0")],
    );
    assert_hints(&format!("https://FOLDER.ipfs.dweb.link?provider={server}"), &[server]);
    assert_hints(
        "ipfs://FILE?provider=https://foo.bar/example-framework.js",
        &["/dns/foo.bar/tcp/443/https/http-path/example-framework.js octets"],
    );
    assert_hints(
        "ipfs://FOLDER?provider=/ip4/192.0.2.1/tcp/1/p2p/PEER/tag/bitswap-v1.2.0/tag/tgw-v1",
        &["/ip4/192.0.2.1/tcp/1/p2p/PEER bitswap-v1.2.0 tgw-v1"],
    );
}

#[test]
fn the_examples_and_use_cases_of_the_specification() {
    let mine = "/dns/my-hash-stream-server.com/tcp/443/https";
    let (tagged, w3s) = (&format!("{mine} tgw-v1"), "/dns/w3s.link/tcp/443/https");
    assert_hints(
        &format!(
            "https://example.gateway.io/ipfs/FOLDER?\n  provider={mine}\n &provider=/ip4/98.10.2.1/tcp/8000/ws/tag/tgw-v1"
        ),
        &[mine, "/ip4/98.10.2.1/tcp/8000/ws tgw-v1"],
    );
    assert_hints(&format!("ipfs://FOLDER?\n  provider={mine}/tag/tgw-v1"), &[tagged]);
    assert_hints(&format!("ipfs://FOLDER?\n  provider={mine}\n  &provider={w3s}"), &[mine, w3s]);
    assert_hints(
        &format!("ipfs://FOLDER?\n  provider={mine}/tag/tgw-v1\n  &provider={w3s}/tag/tgw-v1-raw"),
        &[tagged, &format!("{w3s} tgw-v1-raw")],
    );
    let other = "/dns/my-hash-stream-other-server.com/tcp/443/ws/p2p/PEER";
    assert_hints(
        &format!("ipfs://FOLDER\n  ?provider={other}/tag/bitswap-v1.2.0/tag/graphsync"),
        &[&format!("{other} bitswap-v1.2.0 graphsync")],
    );
    let rasl = "/dns/my-rasl-server.com/tcp/443/https";
    assert_hints(&format!("ipfs://FOLDER\n  ?provider={rasl}/tag/rasl"), &[&format!("{rasl} rasl")]);
    let spelled_out = format!("{rasl}/http-path/.well-known%2Frasl%2FFOLDER");
    assert_hints(&format!("ipfs://FOLDER\n  ?provider={spelled_out}"), &[&spelled_out]);
    let cache = "/dns/cache-berlin.example.com/tcp/443/https";
    assert_hints(&format!("ipfs://FOLDER\n  ?provider={cache}"), &[cache]);
    let script = "/dns/example.com/tcp/443/https/http-path/example-framework.js";
    assert_hints(
        &format!("ipfs://FILE\n  ?provider=https://foo.bar/example-framework.js\n  &provider={script}/tag/octets"),
        &["/dns/foo.bar/tcp/443/https/http-path/example-framework.js octets", &format!("{script} octets")],
    );

    assert_hints("ipfs://FOLDER", &[]);
    assert_hints(&format!("https://dweb.link/ipfs/FOLDER?provider={mine}/tag/tgw-v1"), &[tagged]);
    let peer = "/dns/peer.ipfs.io/tcp/4001/p2p/PEER";
    assert_hints(
        &format!("ipfs://FOLDER?provider={mine}/tag/tgw-v1 &provider={peer}/tag/bitswap-v1.2.0"),
        &[tagged, &format!("{peer} bitswap-v1.2.0")],
    );
    for start in ["https://dweb.link/ipfs/FOLDER", "ipfs://FOLDER"] {
        let short = "/dns/my-hash-stream-server/tcp/443/https";
        assert_hints(&format!("{start}?provider={short}/tag/tgw-v1"), &[&format!("{short} tgw-v1")]);
        let escaped = format!("{short}/tag/tgw-v1").replace('/', "%2F");
        assert_hints(&format!("{start}?provider={escaped}"), &[&format!("{short} tgw-v1")]);
    }
}

#[test]
fn a_bad_hint_is_reported_and_the_rest_are_kept() {
    for (bad, reason) in [
        ("", "neither a multiaddr"),
        ("example.com", "neither a multiaddr"),
        ("ftp://example.com/a", "only http and https"),
        ("https://user:secret@example.com/a", "password"),
        ("/ip4/300.0.0.1/tcp/1/http", "not a valid value"),
        ("/dns/example.com/tcp/443/pigeon", "not one that IPFS clients know"),
        ("/dns/example.com/tcp/443/https/tag", "/tag must be followed"),
        ("/tag/tgw-v1", "not a multiaddr"),
        // The specification's appendix has this, with %3A where it means %2F.
        ("%2Fdns%2Fmy-hash-stream-server%2Ftcp%2F443%2Fhttps%3Atag%2Ftgw-v1", "https:tag"),
    ] {
        let uri = parse(&format!("ipfs://FILE?provider={bad}&provider=https://example.com/good"));
        assert_eq!((uri.hints.len(), uri.ignored.len(), uri.ignored[0].value.as_str()), (1, 1, bad));
        assert!(uri.ignored[0].reason.contains(reason), "{bad}: {}", uri.ignored[0].reason);
    }
    let crowded = parse(&format!("ipfs://FILE?{}", "provider=/dns/a/https&".repeat(MAX_HINTS + 1)));
    assert_eq!((crowded.hints.len(), crowded.ignored.len()), (MAX_HINTS, 1));
}

#[test]
fn a_hint_leads_to_the_same_url_however_it_is_escaped() {
    for (value, url) in [
        ("/dns/tag/https/http-path/a%2Ftag/tag/octets", "https://tag/a/tag"),
        ("/dns/tag/https/http-path/a%252Ftag/tag/octets", "https://tag/a/tag"),
        ("%2Fdns%2Ftag%2Fhttps%2Fhttp-path%2Fa%252Ftag", "https://tag/a/tag"),
        ("https://example.com/a%20b+c/", "https://example.com/a%20b+c/"),
        ("https%3A//example.com/a%2520b", "https://example.com/a%20b"),
        ("http%3A%2F%2F%5B%3A%3A1%5D%3A81%2Fa%3Fb%3D1%26c%3D2", "http://[::1]:81/a?b=1&c=2"),
    ] {
        assert_eq!(parse(&format!("ipfs://FILE?provider={value}")).hints[0].url().unwrap().as_str(), url);
    }
}

#[test]
fn hints_keep_their_placement_through_any_paste() {
    let link = fill("ipfs://FILE?provider=/dns/a/https&provider=/dns/b/https#provider=/dns/c/https");
    let uri = parse(&link);
    assert_eq!(uri.to_string(), link);
    assert_eq!(uri.parameters(Placement::Fragment), "provider=/dns/c/https");
    let (start, end) = link.split_at(30);
    for pasted in [format!("\u{feff} {start}\r\n\t{end}\u{a0}\n"), format!("<{link}>"), link.replace('&', "&amp;")] {
        assert_eq!(parse(&pasted), uri);
    }
}

#[test]
fn the_subdomain_form_is_made_only_where_it_can_work() {
    let convert = |link, gateway: &str| parse(link).in_form(Form::Subdomain(gateway.parse().unwrap()));
    let converted = convert("ipfs://OLD/a", "https://dweb.link").unwrap();
    assert_eq!(converted.to_string(), fill("https://FOLDER.ipfs.dweb.link/a"));
    assert!(convert("ipfs://OLD", "http://127.0.0.1").unwrap_err().to_string().contains("IP address"));
    assert!(convert("ipfs://OLD/FILE", "https://dweb.link").unwrap_err().to_string().contains("ambiguous"));
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn whatever_parses_also_round_trips(
        start in "ipfs://FILE|https://a\\.b/ipfs/OLD|http://FOLDER\\.ipfs\\.a:1",
        rest in "(/|\\?|#|[?&#]provider=(/dns/a/https|https://a/|%2Fdns%2Fa)|/tag/|/http-path/|%2F|%25|%26|[a.+é %\n]){0,14}",
    ) {
        if HintedUri::parse(&fill(&(start.clone() + &rest))).is_ok() {
            parse(&(start + &rest));
        }
    }
}
