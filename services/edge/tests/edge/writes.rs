use std::{io, time::Duration};

use axum::body::Body;
use futures::{StreamExt, stream};
use serde_json::json;
use tonic::Status;
use waypost_edge::Config;
use waypost_proto::{DroppedAddress, ProvideResult};

use crate::harness::*;

const PUT: &str = "/routing/v1/providers/";

/// An announce of `/ip4/127.0.0.1/tcp/8080/http` by [`PEER`].
pub fn cbor_announce() -> Vec<u8> {
    let hex = "83d82a58260001a9021220dd45bfdbffbc78bb34e62ba233c1075dc6bb06e10a317aa6513506bdb8228d4b815833047f000001\
               061f90e003a503260024080112208a88e3dd7409f195fd52db2d3cba5d72ca6709bf1d94121bf3748801b40f6f5c40";
    hex::decode(hex).unwrap()
}

fn never_ending() -> Body {
    Body::from_stream(stream::pending::<io::Result<Vec<u8>>>())
}

#[tokio::test]
async fn a_put_is_passed_on_untouched_and_reports_its_lifetime_and_dropped_addresses() {
    let edge = Edge::start();
    let dropped = DroppedAddress { address: "/ip6/::".into(), reason: "wildcard".into() };
    edge.script().provided.results =
        [vec![], vec![dropped]].map(|dropped_addresses| ProvideResult { lifetime_nanos: 7, dropped_addresses }).into();
    let plain = json!({ "Schema": "bitswap", "Protocol": "transport-bitswap", "AdvisoryTTL": 7 });
    let mut with_dropped = plain.clone();
    with_dropped["DroppedAddrs"] = json!([{ "Addr": "/ip6/::", "Reason": "wildcard" }]);

    for path in [PUT, PUT.trim_end_matches('/')] {
        let answer = edge.public("PUT", path).body(" { as sent }\r\n").send().await;
        assert_eq!(answer.json(), json!({ "ProvideResults": [plain, with_dropped] }));
    }
    assert_eq!(edge.script().bodies, [b" { as sent }\r\n"; 2]);
}

#[tokio::test]
async fn the_ingesters_refusals_keep_their_words() {
    let edge = Edge::start();
    for (refusal, status) in [
        (Status::invalid_argument("the reason"), 400),
        (Status::permission_denied("the reason"), 403),
        (Status::failed_precondition("the reason"), 422),
    ] {
        edge.script().failure = Some(refusal);
        edge.public("PUT", PUT).send().await.assert_error(status, "the reason");
        edge.ingest("POST", "/register").send().await.assert_error(status, "the reason");
    }
}

#[tokio::test]
async fn announces_are_taken_on_both_paths_whatever_their_label() {
    let edge = Edge::start();
    for path in ["/announce", "/ingest/announce", "/announce/"] {
        let call = edge.ingest("PUT", path).header("content-type", "application/json").body(cbor_announce());
        assert_eq!(call.status().await, 204);
    }
    let announce = edge.script().announces.pop().unwrap();
    assert_eq!((announce.publisher.as_str(), announce.addresses), (PEER, vec!["/ip4/127.0.0.1/tcp/8080/http".into()]));

    edge.ingest("PUT", "/announce").body("{}").send().await.assert_error(400, "Cid is missing");
    edge.ingest("GET", "/announce").send().await.assert_error(405, "does not take GET");
    assert_eq!(edge.ingest("POST", "/register").body("envelope").status().await, 200);
}

#[tokio::test]
async fn each_listener_serves_only_its_own_routes_unless_announces_are_public() {
    let edge = Edge::start();
    edge.public("PUT", "/announce").send().await.assert_error(404, "--public-announce");
    edge.ingest("GET", PROVIDERS).send().await.assert_error(404, "public listener");

    let open = Edge::with(&Config { public_announce: true, ..Config::default() });
    assert_eq!(open.public("PUT", "/announce").body(cbor_announce()).status().await, 204);
    assert_eq!(open.get("/sync/status/nobody").status().await, 400);
}

#[tokio::test]
async fn a_body_over_the_limit_is_refused_by_its_length_or_as_it_arrives() {
    let edge = Edge::start();

    assert_eq!(edge.public("PUT", PUT).body(vec![b' '; 4 << 20]).status().await, 200);
    edge.public("PUT", PUT).body(vec![b' '; (4 << 20) + 1]).send().await.assert_error(413, "4 MiB");
    let promised = edge.ingest("PUT", "/announce").header("content-length", "1048577").body(never_ending());
    promised.send().await.assert_error(413, "1 MiB");
    edge.public("PUT", PUT).header("content-encoding", "gzip").send().await.assert_error(415, "Content-Encoding");
    assert_eq!(edge.script().bodies.len(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_silent_or_trickling_body_times_out() {
    let trickle = stream::repeat(()).then(async |()| {
        tokio::time::sleep(Duration::from_secs(1)).await;
        io::Result::Ok(" ")
    });
    for body in [never_ending(), Body::from_stream(trickle)] {
        Edge::start().public("PUT", PUT).body(body).send().await.assert_error(408, "must arrive within");
    }
}
