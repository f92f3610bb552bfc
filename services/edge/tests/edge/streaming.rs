use std::{
    io::Write,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::Duration,
};

use flate2::write::GzDecoder;
use futures::{StreamExt, stream};
use waypost_formats::metadata::{BITSWAP, GATEWAY_HTTP};
use waypost_proto::Records;

use crate::harness::*;

#[tokio::test(start_paused = true)]
async fn each_record_is_readable_before_the_next_exists_even_in_gzip() {
    for encoding in ["identity", "gzip"] {
        let (edge, feed) = Edge::streaming();
        feed.send(vec![bitswap("first")]);
        let response = edge.get(PROVIDERS).header("accept", NDJSON).header("accept-encoding", encoding).open().await;
        assert_eq!(response.headers().contains_key("content-encoding"), encoding == "gzip");
        let mut chunks = response.into_body().into_data_stream();
        let mut decoder = GzDecoder::new(Vec::new());

        for (peer, next) in [("first", "second"), ("second", "third")] {
            let mut line = chunks.next().await.unwrap().unwrap().to_vec();
            if encoding == "gzip" {
                decoder.write_all(&line).and_then(|()| decoder.flush()).unwrap();
                line = std::mem::take(decoder.get_mut());
            }
            let line = String::from_utf8(line).unwrap();
            assert!(line.contains(peer) && line.ends_with("}\n") && line.lines().count() == 1, "{line}");
            feed.send(vec![bitswap(next)]);
        }
    }
}

#[tokio::test]
async fn a_stream_is_sifted_as_a_whole_and_has_no_blank_lines() {
    for accept in [NDJSON, "application/json"] {
        let (edge, feed) = Edge::streaming();
        let graphsync = || record("g", GRAPHSYNC, &[TCP]);
        for batch in
            [vec![graphsync()], vec![], vec![bitswap("a")], vec![graphsync()], vec![bitswap("a"), bitswap("b")]]
        {
            feed.send(batch);
        }
        drop(feed);

        let call = edge.get(&format!("{PROVIDERS}?filter-protocols=transport-bitswap"));
        let answer = call.header("accept", accept).header("accept-encoding", "gzip").send().await;

        assert_eq!(answer.ids(), ["a", "b"]);
        assert!(answer.header("cache-control").contains("max-age=300"));
    }
}

#[tokio::test]
async fn a_stream_that_is_filtered_to_nothing_is_cached_as_a_miss() {
    let (edge, feed) = Edge::streaming();
    feed.send(vec![bitswap("a")]);
    drop(feed);

    let answer = edge.get(&format!("{PROVIDERS}?filter-addrs=wss")).header("accept", NDJSON).send().await;

    assert_eq!((answer.status, answer.text.as_str()), (200, ""));
    assert!(answer.header("cache-control").contains("max-age=15"));
}

#[tokio::test]
async fn capped_json_holds_a_protocol_that_comes_last() {
    let (edge, feed) = Edge::streaming();
    (0..5).for_each(|batch| feed.send(crowd(&format!("g{batch}-"), 1000, GRAPHSYNC)));
    feed.send(crowd("http", 1, GATEWAY_HTTP));
    drop(feed);

    let ids = edge.get(PROVIDERS).send().await.ids();

    assert_eq!((ids.len(), ids[0].as_str()), (100, "http0"));
}

#[tokio::test]
async fn the_find_api_streams_one_json_document_with_no_cap() {
    let (edge, feed) = Edge::streaming();
    [crowd("a", 150, BITSWAP), vec![], crowd("a", 150, BITSWAP)].into_iter().for_each(|batch| feed.send(batch));
    drop(feed);

    let found = edge.get(&format!("/cid/{CID}")).header("accept-encoding", "gzip").send().await.json();

    assert_eq!(found["MultihashResults"][0]["ProviderResults"].as_array().unwrap().len(), 300);
}

#[tokio::test(start_paused = true)]
async fn a_failure_or_silence_midway_aborts_the_body() {
    for (path, fails) in [(PROVIDERS, true), (PROVIDERS, false), (&format!("/cid/{CID}"), true)] {
        let (edge, feed) = Edge::streaming();
        feed.send(vec![bitswap("a")]);
        let mut chunks = edge.get(path).header("accept", NDJSON).open().await.into_body().into_data_stream();
        assert!(chunks.next().await.unwrap().is_ok());

        if fails {
            feed.fail();
        }
        assert!(chunks.next().await.unwrap().is_err());
    }
}

#[tokio::test]
async fn a_failure_before_anything_was_sent_is_a_503() {
    let (edge, feed) = Edge::streaming();
    feed.send(vec![bitswap("a")]);
    feed.fail();

    edge.get(PROVIDERS).send().await.assert_error(503, "unavailable");
}

#[tokio::test(start_paused = true)]
async fn a_client_that_stops_reading_stops_the_finder() {
    let (edge, produced) = (Edge::start(), Arc::new(AtomicUsize::new(0)));
    let count = Arc::clone(&produced);
    let batch =
        move |_| Ok(Records { records: crowd(&format!("{}-", count.fetch_add(1, Ordering::SeqCst)), 100, BITSWAP) });
    edge.script().stream = Some(stream::iter(0..1000).map(batch).boxed());

    let mut chunks = edge.get(PROVIDERS).header("accept", NDJSON).open().await.into_body().into_data_stream();
    chunks.next().await.unwrap().unwrap();
    tokio::time::sleep(Duration::from_secs(5)).await;

    assert!(produced.load(Ordering::SeqCst) < 50);
}
