//! What the name routes take, and how they serve it.

use futures::future::join_all;
use multibase::Base;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};
use waypost_e2e::{
    NameRoute::{Json, Protobuf},
    Reply, Waypost, Wiring, eventually_eq, in_both_wirings,
};
use waypost_testkit::{Key, NameRecord, chain::Cid, outside_data};

in_both_wirings!(
    the_six_vectors_get_their_verdicts,
    every_key_type_and_spelling_is_served_byte_for_byte,
    a_bad_record_is_refused_by_name_and_not_stored,
    any_usual_accept_gets_the_record_and_a_held_one_gets_304,
    switches_give_501_and_a_flood_of_puts_429,
    an_outage_is_503_and_never_a_miss,
);

async fn the_six_vectors_get_their_verdicts(wiring: Wiring) {
    let Some(folder) = outside_data::folder("vectors/ipns") else { return };
    let (waypost, mut seen) = (Waypost::start(wiring).await, 0);
    for file in folder.read_dir().unwrap().map(Result::unwrap) {
        let file_name = file.file_name().into_string().unwrap();
        let Some((name, case)) = file_name.strip_suffix(".ipns-record").and_then(|stem| stem.split_once('_')) else {
            continue;
        };
        let record = std::fs::read(file.path()).unwrap();
        let (status, words) = match case {
            "v1" => (400, "lacks signatureV2"),
            "v1-v2-broken-v1-value" => (400, "V1 field value differs"),
            "v1-v2-broken-signature-v2" => (400, "signatureV2 does not match"),
            _ => (200, ""),
        };
        waypost.put_name(Protobuf, name, record.clone()).await.expect_refusal(status, words);
        assert_eq!(waypost.name_record(Protobuf, name).await, (status == 200).then_some(record), "{case}");
        seen += 1;
    }
    assert_eq!(seen, 6);
}

async fn every_key_type_and_spelling_is_served_byte_for_byte(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    for key in Key::of_every_type() {
        let (record, id) = (NameRecord::new(&key, u64::MAX), key.peer_id());
        let base36 = key.peer_cid().parse::<Cid>().unwrap().to_string_of_base(Base::Base36Lower).unwrap();
        let spellings =
            [base36.to_uppercase(), base36, format!("{id}/"), format!("/ipns/{id}"), format!("%2Fipns%2F{id}")];
        for (route, bytes) in [(Protobuf, [record.v1(), record.v2()].concat()), (Json, record.json())] {
            waypost.put_name(route, &key.peer_cid(), bytes.clone()).await.expect(200);
            for name in &spellings {
                assert_eq!(waypost.name_record(route, name).await.as_ref(), Some(&bytes), "{name}");
            }
            waypost.get(&route.path("example.com")).await.expect_refusal(400, "DNSLink");
            waypost.get(&route.path("bafkqaaa")).await.expect_refusal(400, "not an IPNS name");
        }
    }
}

async fn a_bad_record_is_refused_by_name_and_not_stored(wiring: Wiring) {
    let (waypost, key) = (Waypost::start(wiring).await, Key::ed25519());
    let (good, name) = (NameRecord::new(&key, 1), key.peer_id());
    let (embedding, forged) = (NameRecord::new(&Key::ecdsa(), 1), NameRecord::new(&Key::ed25519(), 1));
    let large = NameRecord { value: format!("/ipfs/{}", "a".repeat(10_240)), ..good.clone() };
    let edited = |old, new| good.wrap(&good.payload().to_string().replace(old, new));
    for (route, record, words) in [
        (Protobuf, good.v1(), "lacks signatureV2"),
        (Protobuf, [NameRecord::new(&key, 2).v1(), good.v2()].concat(), "V1 field value"),
        (Protobuf, embedding.v2(), "public key belongs to"),
        (Protobuf, forged.v2(), "signatureV2 does not match"),
        (Protobuf, large.v2(), "10240"),
        (Protobuf, good.until("2001-01-01T00:00:00Z").v2(), "expired at 2001"),
        (Protobuf, good.until("2200-01-01").v2(), "RFC 3339"),
        (Json, embedding.json(), "public key belongs to"),
        (Json, forged.json(), "signature does not match"),
        (Json, large.json(), "10240"),
        (Json, good.json_with(&forged.v2()), "ipns-record\"]: signatureV2"),
        (Json, good.json_with(&NameRecord::new(&key, 2).v2()), "differs"),
        (Json, edited("{}", r#"{"a":[{"b":1,"\u0062":2}]}"#), "twice"),
        (Json, edited("{}", r#"{},"sequence":9"#), "twice"),
        (Json, edited("{}", r#"{},"Keys":[]"#), "provider record"),
        (Json, edited(r#""EOL""#, r#""Other":1,"EOL""#), "nothing else"),
        (Json, edited(r#""2200-01-01T00:00:00Z""#, "9000000000000000000"), "9999"),
        (Json, edited(r#""2200-01-01T00:00:00Z""#, "0"), "expired at 1970"),
    ] {
        waypost.put_name(route, &name, record).await.expect_refusal(400, words);
    }
    let unlabelled = waypost.client().put(waypost.url(&Protobuf.path(&name))).body(good.v2());
    Reply::to(unlabelled).await.expect_refusal(406, "Content-Type");
    waypost.put_name(Json, &name, vec![b' '; 65 << 10]).await.expect_refusal(413, "64 KiB");
    waypost.get(&Protobuf.path(&name)).await.expect_refusal(200, "never been published");
    waypost.get(&Json.path(&name)).await.expect_refusal(404, "never been published");
}

async fn any_usual_accept_gets_the_record_and_a_held_one_gets_304(wiring: Wiring) {
    let (waypost, key) = (Waypost::start(wiring).await, Key::ed25519());
    let (name, endless) = (key.peer_id(), "9999-12-31T23:59:59.999999999Z");
    let get = async |header, value: &str| {
        Reply::to(waypost.client().get(waypost.url(&Protobuf.path(&name))).header(header, value)).await
    };
    for (sequence, ttl_nanos, expiry, fresh) in
        [(0, None, endless, 60), (1, Some(0), endless, 60), (2, Some(u64::MAX), endless, i32::MAX)]
    {
        let record = NameRecord { ttl_nanos, ..NameRecord::new(&key, sequence).until(expiry) };
        waypost.put_name(Protobuf, &name, record.v2()).await.expect(200);
        let (reply, stale) = (get("if-none-match", "\"other\"").await.expect(200), i32::MAX - fresh);
        let control = format!("public, max-age={fresh}, stale-while-revalidate={stale}, stale-if-error={stale}");
        assert_eq!(
            (reply.header("cache-control"), &*reply.header("expires")),
            (control, "Fri, 31 Dec 9999 23:59:59 GMT")
        );
    }
    // By hand, since the client always sends an Accept.
    let mut socket = TcpStream::connect(waypost.url("").trim_start_matches("http://")).await.unwrap();
    socket.write_all(format!("GET {} HTTP/1.0\r\n\r\n", Protobuf.path(&name)).as_bytes()).await.unwrap();
    let mut answer = Vec::new();
    socket.read_to_end(&mut answer).await.unwrap();
    assert!(String::from_utf8_lossy(&answer).contains(&format!("content-type: {}", Protobuf.media_type())));
    for accept in ["*/*", "text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8"] {
        assert_eq!(get("accept", accept).await.expect(200).header("content-type"), Protobuf.media_type());
    }
    get("accept", "application/json").await.expect_refusal(406, "/naming/v1");
    let tag = get("accept", "*/*").await.header("etag");
    for held in [tag.clone(), format!("W/{tag}"), format!("\"other\", {tag}"), "*".into()] {
        assert_eq!(get("if-none-match", &held).await.expect(304).header("etag"), tag);
    }
    waypost.put_name(Protobuf, &name, NameRecord::new(&key, 3).v2()).await.expect(200);
    get("if-none-match", &tag).await.expect(200);
}

async fn switches_give_501_and_a_flood_of_puts_429(wiring: Wiring) {
    let record = NameRecord::new(&Key::ed25519(), 0);
    let name = record.key.peer_id();
    let read_only = Waypost::builder(wiring).flag("--no-name-publishing", "true").start().await;
    let write_only = Waypost::builder(wiring).flag("--no-name-resolving", "true").flag("--allow-net", "none");
    let write_only = write_only.flag("--write-rate-limit", "1").start().await;
    write_only.put_name(Json, &name, record.json()).await.expect(200);

    for (route, bytes) in [(Protobuf, record.v2()), (Json, record.json())] {
        read_only.put_name(route, &name, bytes.clone()).await.expect_refusal(501, "publishing");
        assert_eq!(read_only.name_record(route, &name).await, None);
        let replies = join_all((0..30).map(|_| write_only.put_name(route, &name, bytes.clone()))).await;
        assert_eq!(replies.iter().find(|reply| reply.status == 429).expect("a refusal").header("retry-after"), "1");
        write_only.get(&route.path(&name)).await.expect_refusal(501, "resolving");
    }
}

async fn an_outage_is_503_and_never_a_miss(wiring: Wiring) {
    let waypost = Waypost::builder(wiring).database_proxy().start().await;
    let record = NameRecord::new(&Key::ed25519(), 0);
    let name = record.key.peer_id();
    let paths = [Protobuf.path(&name), Json.path(&name)];

    waypost.proxy().cut();
    let (gets, put) = tokio::join!(
        join_all(paths.iter().map(|path| waypost.get(path))),
        waypost.put_name(Json, &name, record.json())
    );
    assert_eq!([gets[0].status, gets[1].status, put.status], [503; 3]);

    waypost.proxy().restore();
    eventually_eq(async || waypost.put_name(Json, &name, record.json()).await.status, 200).await;
}
