//! HTTP addresses need their host's consent (IPIP-501).

use std::{process::Output, time::Duration};

use serde_json::{Value, json};
use waypost_e2e::{Builder, Program, Waypost, Wiring, binary, eventually, eventually_eq, in_both_wirings, poll_until};
use waypost_testkit::{
    Chain, Fault, Key, MockPublisher, Serving, SignedPut, Target, TestCa,
    chain::{Extended, GATEWAY},
    multihash,
};

in_both_wirings!(
    an_address_is_withheld_then_served_then_withheld_again,
    a_healthy_host_never_flickers_and_outlasts_a_passing_fault,
    a_thousand_records_for_one_host_cause_one_fetch,
    a_slow_host_delays_no_put_and_no_other_host,
    each_way_of_not_consenting_is_named,
    every_http_spelling_needs_consent,
    ipni_is_observed_by_default,
    enforcing_ipni_covers_extended_providers_and_the_peers_route,
    nobody_is_asked_when_the_mode_is_off,
    an_address_no_longer_in_use_is_no_longer_checked,
);

const TCP: &str = "/ip4/127.0.0.1/tcp/4001";

/// A web server that gives the same answer on every path.
struct Host(MockPublisher);

impl Host {
    async fn start(answer: Fault, ca: Option<&TestCa>) -> Self {
        let serving = Serving { tls: ca.map(TestCa::acceptor), ..Serving::default() };
        let server = MockPublisher::start_with(&Chain::new().store, serving).await;
        server.answer_all(answer);
        Self(server)
    }

    fn address(&self) -> String {
        self.0.address()
    }

    fn fetches(&self) -> usize {
        self.0.fetches(Target::Everything)
    }
}

fn listing(keys: &[&Key]) -> Fault {
    Fault::Body(keys.iter().map(|key| key.peer_id() + "\n").collect::<String>().into())
}

fn with_short_verdicts(wiring: Wiring, success: &str) -> Builder {
    Waypost::builder(wiring).flag("--wellknown-success-ttl", success).flag("--wellknown-failure-ttl", "500ms")
}

async fn put(waypost: &Waypost, key: &Key, addresses: &[&str]) -> Value {
    waypost.put(&SignedPut::new(key, &[multihash(key.peer_id())]).addresses(addresses)).await.expect(200).json()
}

/// The addresses in the record that [`put`] made.
async fn served(waypost: &Waypost, key: &Key) -> Value {
    waypost.providers(multihash(key.peer_id())).await[0]["Addrs"].clone()
}

async fn peer(waypost: &Waypost, key: &Key) -> Value {
    waypost.get(&format!("/routing/v1/peers/{}", key.peer_id())).await.json()["Peers"][0].take()
}

/// Waits until the host of the provider's first HTTP address has answered.
async fn verdict(waypost: &Waypost, key: &Key) -> Value {
    let read = async || waypost.get(&format!("/providers/{}", key.peer_id())).await.json()["HostConsents"][0].take();
    poll_until("a verdict", read, |consent| consent["State"] != "pending").await
}

async fn an_address_is_withheld_then_served_then_withheld_again(wiring: Wiring) {
    let (ca, key) = (TestCa::generate(), Key::ed25519());
    let waypost = with_short_verdicts(wiring, "6s").flag("--extra-ca", ca.pem_file()).start().await;
    let host = Host::start(Fault::Status(404), Some(&ca)).await;
    let https = host.address();

    let reply = put(&waypost, &key, &[TCP, &https]).await;
    assert_eq!(reply["ProvideResults"][0]["DroppedAddrs"][0]["Addr"], https);
    assert_eq!(served(&waypost, &key).await, json!([TCP]));
    assert!(verdict(&waypost, &key).await["Reason"].as_str().unwrap().contains("HTTP 404"));
    assert_eq!(peer(&waypost, &key).await["Addrs"], json!([TCP]));

    host.0.answer_all(listing(&[&key]));
    eventually_eq(async || served(&waypost, &key).await, json!([TCP, https])).await;
    let both = json!(["transport-bitswap", "transport-ipfs-gateway-http"]);
    assert_eq!(waypost.providers(multihash(key.peer_id())).await[0]["Protocols"], both);
    assert_eq!(peer(&waypost, &key).await["Protocols"], both);

    host.0.answer_all(listing(&[&Key::ed25519()]));
    eventually_eq(async || served(&waypost, &key).await, json!([TCP])).await;
    assert!(verdict(&waypost, &key).await["Reason"].as_str().unwrap().contains("does not list"));
    assert_eq!(peer(&waypost, &key).await["Protocols"], json!(["transport-bitswap"]));
    assert!(host.0.requests().iter().all(|request| request.path == "/.well-known/libp2p/amino/providers"));
}

async fn a_healthy_host_never_flickers_and_outlasts_a_passing_fault(wiring: Wiring) {
    let (waypost, key) = (with_short_verdicts(wiring, "10s").start().await, Key::ed25519());
    let host = Host::start(listing(&[&key]), None).await;
    put(&waypost, &key, &[&host.address()]).await;
    assert_eq!(verdict(&waypost, &key).await["State"], "granted");

    // The first renewal fails, and the fourth fetch comes when the first verdict would have lapsed.
    for (answer, until_fetch) in [(Fault::Status(503), 2), (listing(&[&key]), 4)] {
        host.0.answer_all(answer);
        eventually("a renewal", async || {
            assert_eq!(served(&waypost, &key).await, json!([host.address()]));
            host.fetches() >= until_fetch
        })
        .await;
    }
}

async fn a_thousand_records_for_one_host_cause_one_fetch(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let _replica = waypost.extra_ingester().await;
    let keys: Vec<_> = (0..1_000).map(|_| Key::ed25519()).collect();
    let host = Host::start(listing(&Vec::from_iter(&keys[1..])), None).await;

    for some in keys.chunks(100) {
        let record = |key: &Key| SignedPut::new(key, &[multihash("shared")]).addresses(&[&host.address()]);
        waypost.put_body(SignedPut::body_of(&Vec::from_iter(some.iter().map(record)))).await.expect(200);
    }

    let has_address = |result: &&Value| result["Provider"]["Addrs"] == json!([host.address()]);
    eventually_eq(async || waypost.results(multihash("shared")).await.iter().filter(has_address).count(), 999).await;
    assert_eq!(verdict(&waypost, &keys[0]).await["State"], "refused");
    assert_eq!(host.fetches(), 1);
}

async fn a_slow_host_delays_no_put_and_no_other_host(wiring: Wiring) {
    let waypost = Waypost::builder(wiring).flag("--fetch-timeout", "60s").start().await;
    let key = Key::ed25519();
    let (slow, quick) = (Host::start(Fault::Stall, None).await, Host::start(listing(&[&key]), None).await);
    put(&waypost, &key, &[&slow.address(), TCP]).await;
    eventually("the fetch to stall", async || slow.fetches() == 1).await;

    tokio::time::sleep(Duration::from_millis(2)).await;
    put(&waypost, &key, &[&slow.address(), &quick.address(), TCP]).await;

    eventually_eq(async || served(&waypost, &key).await, json!([quick.address(), TCP])).await;
    let provider = waypost.get(&format!("/providers/{}", key.peer_id())).await.json();
    assert_eq!(provider["HostConsents"][0], json!({"Addr": slow.address(), "State": "pending"}));
}

async fn check(url: &str, key: &Key, flags: &[&str]) -> Output {
    let mut command = Program::command(binary());
    command.args(["wellknown", "check", url, &key.peer_cid()]).args(flags);
    tokio::process::Command::from(command).output().await.unwrap()
}

async fn each_way_of_not_consenting_is_named(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let keys: [Key; 6] = std::array::from_fn(|_| Key::ed25519());
    let elsewhere = Host::start(listing(&Vec::from_iter(&keys)), None).await;
    let padded = |key: &Key, size: usize| Fault::Body(format!("{}\n{}", key.peer_id(), "\n".repeat(size - 53)).into());
    let page = format!("<!DOCTYPE html>\n<p>Not found:\n{}\n", keys[0].peer_id());
    let cases = [
        (Fault::Body(page.into()), "HTML page"),
        (Fault::Redirect(format!("http://127.0.0.1:{}/", elsewhere.0.port())), "another origin"),
        (padded(&keys[2], (1 << 20) + 1), "1048576 bytes"),
        (Fault::Status(503), "HTTP 503"),
        (Fault::Body("junk\n".into()), "does not list"),
    ];
    for (key, (answer, words)) in keys.iter().zip(cases) {
        let host = Host::start(answer, None).await;
        put(&waypost, key, &[&host.address()]).await;

        assert!(verdict(&waypost, key).await["Reason"].as_str().unwrap().contains(words), "{words}");
        assert_eq!(served(&waypost, key).await, json!([]));
        let checked = check(&host.address(), key, &[]).await;
        assert!(!checked.status.success() && String::from_utf8_lossy(&checked.stderr).contains(words), "{checked:?}");
    }
    assert_eq!(elsewhere.fetches(), 0);

    let largest = Host::start(padded(&keys[5], 1 << 20), None).await;
    put(&waypost, &keys[5], &[&largest.address()]).await;
    assert_eq!(verdict(&waypost, &keys[5]).await["State"], "granted");
    let checked = check(&format!("http://127.0.0.1:{}/page", largest.0.port()), &keys[5], &["--json", "--ipni"]).await;
    let checked: Value = serde_json::from_slice(&checked.stdout).unwrap();
    assert_eq!(checked["Authorised"], true);
    assert_eq!(largest.0.requests()[1].path, "/.well-known/libp2p/ipni/providers");
}

async fn every_http_spelling_needs_consent(wiring: Wiring) {
    let (ca, listed, unlisted) = (TestCa::generate(), Key::ed25519(), Key::ed25519());
    let waypost = Waypost::builder(wiring).flag("--extra-ca", ca.pem_file()).start().await;
    let (secure, plain) =
        (Host::start(listing(&[&listed]), Some(&ca)).await, Host::start(listing(&[&listed]), None).await);
    let with_p2p = format!("tls/http/p2p/{}", listed.peer_id());
    let endings =
        ["https", "tls/http", "tls/sni/localhost/http", "https/http-path/a%2Fb", "https/httpath/c", &with_p2p];
    let mut addresses =
        Vec::from_iter(endings.map(|ending| format!("/dns4/localhost/tcp/{}/{ending}", secure.0.port())));
    addresses.push(plain.address());
    let nobody_to_ask = "/ip4/127.0.0.1/udp/1/quic-v1/http";
    let all = Vec::from_iter(addresses.iter().map(String::as_str).chain([nobody_to_ask]));

    put(&waypost, &unlisted, &all).await;
    put(&waypost, &listed, &all).await;

    let expected = Vec::from_iter(addresses.iter().map(|address| address.replace("/httpath/", "/http-path/")));
    eventually_eq(async || served(&waypost, &listed).await, json!(expected)).await;
    assert_eq!(served(&waypost, &unlisted).await, json!([]));
    assert_eq!((secure.fetches(), plain.fetches()), (1, 1));
}

async fn ipni_is_observed_by_default(wiring: Wiring) {
    let (waypost, host) = (Waypost::start(wiring).await, Host::start(Fault::Status(404), None).await);
    let mut chain = Chain::new();
    chain.addresses = vec![host.address()];
    chain.add("context", &[multihash(chain.peer_id())]);

    waypost.sync(&MockPublisher::start(&chain).await).await;

    assert_eq!(verdict(&waypost, &chain.key).await["State"], "refused");
    assert_eq!(served(&waypost, &chain.key).await, json!([host.address()]));
    assert_eq!(host.0.requests()[0].path, "/.well-known/libp2p/ipni/providers");
}

async fn enforcing_ipni_covers_extended_providers_and_the_peers_route(wiring: Wiring) {
    let waypost = with_short_verdicts(wiring, "1h").flag("--wellknown-ipni", "enforce").start().await;
    let (mut chain, member, registered) = (Chain::new(), Key::ed25519(), Key::ed25519());
    let host = Host::start(listing(&[&chain.key]), None).await;
    let (with, without) = (json!([host.address(), TCP]), json!([TCP]));
    chain.addresses = vec![host.address(), TCP.into()];
    let members = [Extended::new(&chain.key, &chain.addresses, &[]), Extended::new(&member, &chain.addresses, GATEWAY)];
    chain.advertise("").entries(&[multihash("hello")]).extended(members, false).publish();
    let addresses = async || {
        Vec::from_iter(
            waypost.results(multihash("hello")).await.iter().map(|result| result["Provider"]["Addrs"].clone()),
        )
    };

    waypost.sync(&MockPublisher::start(&chain).await).await;
    waypost.register(registered.peer_record(1, &chain.addresses)).await.expect(200);

    eventually_eq(addresses, [with.clone(), without.clone()]).await;
    for key in [&member, &registered] {
        assert_eq!(peer(&waypost, key).await["Addrs"], without);
    }
    host.0.answer_all(listing(&[&chain.key, &member, &registered]));
    eventually_eq(addresses, [with.clone(), with.clone()]).await;
    eventually_eq(async || peer(&waypost, &registered).await["Addrs"].take(), with).await;
    assert_eq!(waypost.results(multihash("hello")).await[0]["Metadata"], "gBI=");
}

async fn nobody_is_asked_when_the_mode_is_off(wiring: Wiring) {
    let waypost = Waypost::builder(wiring).flag("--wellknown-put", "off").start().await;
    let (key, registered) = (Key::ed25519(), Key::ed25519());
    let (host, observed) = (Host::start(listing(&[&key]), None).await, Host::start(listing(&[]), None).await);

    put(&waypost, &key, &[&host.address()]).await;
    // Once a later address from the other source has its verdict, this one has been passed over.
    waypost.register(registered.peer_record(1, &[observed.address()])).await.expect(200);
    verdict(&waypost, &registered).await;

    assert_eq!((served(&waypost, &key).await, host.fetches()), (json!([host.address()]), 0));
    assert_eq!(peer(&waypost, &key).await["Protocols"], json!(["transport-bitswap"]));
}

async fn an_address_no_longer_in_use_is_no_longer_checked(wiring: Wiring) {
    let (waypost, key) = (with_short_verdicts(wiring, "1s").start().await, Key::ed25519());
    let host = Host::start(listing(&[&key]), None).await;
    put(&waypost, &key, &[&host.address()]).await;
    eventually("a renewal", async || host.fetches() >= 2).await;

    put(&waypost, &key, &[TCP]).await;

    let pool = waypost.database().pool();
    let count =
        async || sqlx::query_scalar::<_, i64>("select count(*) from http_consents").fetch_one(&pool).await.unwrap();
    eventually_eq(count, 0).await;
}
