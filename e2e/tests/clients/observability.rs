//! Telemetry in a real OpenTelemetry Collector, and the chart's dashboard and alerts in a real Prometheus.

use std::{collections::BTreeSet, fs, path::Path, process::Command};

use serde_json::{Value, json};
use waypost_e2e::{NameRoute, Port, Program, Prometheus, Reply, Service, Waypost, Wiring, poll_until, repository};
use waypost_testkit::{Chain, Fault, Key, MockPublisher, NameRecord, SignedPut, Target, multihash, multihashes};

use crate::{output_of, tool};

const PUT_TRACE: &str = "0af7651916cd43dd8448eb211c80319c";
const ANNOUNCE_TRACE: &str = "4bf92f3577b34da6a3ce929d0e0e4736";
const SERVICES: [Service; 6] =
    [Service::Edge, Service::Verifier, Service::Ingester, Service::Finder, Service::Ipns, Service::WellKnown];

/// What the collector has written of one signal, each item with the name of its service.
fn received(file: &Path, [resources, scopes, items]: [&str; 3]) -> Vec<(String, Value)> {
    let all = |value: &Value, key: &str| value[key].as_array().cloned().unwrap_or_default();
    let text = fs::read_to_string(file).unwrap_or_default();
    let batches =
        text.lines().filter_map(|line| serde_json::from_str(line).ok()).flat_map(|line: Value| all(&line, resources));
    let named = batches.flat_map(|batch| {
        let name =
            all(&batch["resource"], "attributes").into_iter().find(|pair| pair["key"] == "service.name").unwrap();
        let name = name["value"]["stringValue"].as_str().unwrap().to_owned();
        all(&batch, scopes).into_iter().flat_map(|scope| all(&scope, items)).map(move |item| (name.clone(), item))
    });
    named.collect()
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_collector_gets_traces_across_processes_and_metrics_and_logs_from_each() {
    let (folder, port) = (tempfile::tempdir().unwrap(), Port::reserve());
    let file = folder.path().join("received.json");
    let pipeline = json!({"receivers": ["otlp"], "exporters": ["file"]});
    let config = json!({
        "receivers": {"otlp": {"protocols": {"http": {"endpoint": port.address()}}}},
        "exporters": {"file": {"path": file, "flush_interval": "100ms"}},
        "service": {"pipelines": {"traces": pipeline, "metrics": pipeline, "logs": pipeline}},
    });
    let mut command = Program::command(tool("collector"));
    command.arg(format!("--config=yaml:{config}"));
    let mut collector = Program::spawn("collector", command);
    collector.printed("Everything is ready").await;
    let builder =
        Waypost::builder(Wiring::Separate).env("OTEL_EXPORTER_OTLP_ENDPOINT", port.url()).env("RUST_LOG", "info");
    let mut waypost = builder.env("OTEL_BSP_SCHEDULE_DELAY", "100").start().await;

    let traced = |request: reqwest::RequestBuilder, trace| {
        Reply::to(request.header("traceparent", format!("00-{trace}-b7ad6b7169203331-01")))
    };
    let put = SignedPut::new(&Key::ed25519(), &[multihash("put")]).body();
    traced(waypost.client().put(waypost.url("/routing/v1/providers")).body(put), PUT_TRACE).await.expect(200);
    let mut chain = Chain::new();
    let published = chain.add("context", &[multihash("advertised")]);
    let publisher = MockPublisher::start(&chain).await;
    traced(waypost.client().put(waypost.ingest_url("/announce")).body(publisher.announce().cbor()), ANNOUNCE_TRACE)
        .await
        .expect(204);
    waypost.settled(published.cid).await;
    workload(&waypost, 0).await;
    for service in SERVICES {
        waypost.process(service).signal(waypost_e2e::Signal::TERM);
        waypost.process(service).exit().await;
    }

    let services = |items: &[(String, Value)]| BTreeSet::from_iter(items.iter().map(|(service, _)| service.clone()));
    for signal in [["resourceLogs", "scopeLogs", "logRecords"], ["resourceMetrics", "scopeMetrics", "metrics"]] {
        poll_until(signal[2], async || services(&received(&file, signal)), |names| names.len() == SERVICES.len()).await;
    }
    let spans = received(&file, ["resourceSpans", "scopeSpans", "spans"]);
    let of_put = Vec::from_iter(spans.iter().filter(|(_, span)| span["traceId"] == PUT_TRACE).cloned());
    assert_eq!(Vec::from_iter(services(&of_put)), ["waypost-edge", "waypost-ingester", "waypost-verifier"]);
    assert!(of_put.iter().any(|(_, span)| span["name"] == "PUT /routing/v1/providers"));
    assert!(
        of_put
            .iter()
            .any(|(_, span)| span["name"] == "postgresql" && span["events"].to_string().contains("index_tail"))
    );
    assert!(spans.iter().any(|(_, span)| span["name"] == "sync" && span["links"][0]["traceId"] == ANNOUNCE_TRACE));
}

/// A little of everything that the dashboard shows.
async fn workload(waypost: &Waypost, round: usize) {
    let (mut chain, mut failing, key) = (Chain::new(), Chain::new(), Key::ed25519());
    let contents = multihashes(&format!("round {round}"), if round < 4 { 9_000 } else { 1 });
    chain.add("context", &contents);
    chain.advertise("bad").bad_signature().publish();
    let publisher = MockPublisher::start(&chain).await;
    waypost.sync(&publisher).await;
    failing.add("context", &contents[..1]);
    let broken = MockPublisher::start(&failing).await;
    broken.fail(Target::Head, Fault::Status(500));
    waypost.announce(&broken).await;

    waypost.put(&SignedPut::new(&key, &contents[..1]).addresses(&[&publisher.address()])).await.expect(200);
    waypost.explained(key.peer_id(), "no-consent").await;
    waypost.put_name(NameRoute::Protobuf, &key.peer_id(), NameRecord::new(&key, 1).v2()).await.expect(200);
    assert_eq!(waypost.provider_ids(contents[0]).await.len(), 2);
    waypost.get("/routing/v1/providers/junk").await.expect(422);
    waypost.get("/routing/v1/dht/closest/peers/key").await.expect(501);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn every_query_of_the_dashboard_returns_data_and_no_label_holds_an_identifier() {
    let waypost = Waypost::builder(Wiring::Separate).flag("--max-database-size", "1GB").start().await;
    let prometheus =
        Prometheus::start(&SERVICES.map(|service| waypost.admin_url(service, "").replace("http://", ""))).await;

    let mut round = 0;
    let dashboard = repository().join("charts/waypost/files/dashboards/waypost.json");
    prometheus
        .fill_dashboard(&dashboard, async || {
            workload(&waypost, round).await;
            round += 1;
        })
        .await;

    // An alert on a misspelt metric would never fire, and its own test could not tell.
    let alerts = fs::read_to_string(repository().join("charts/waypost/files/alerts.yaml")).unwrap();
    let words = BTreeSet::from_iter(alerts.split(|letter: char| !letter.is_ascii_alphanumeric() && letter != '_'));
    for metric in words.iter().filter(|word| word.starts_with("waypost_") && !word.starts_with("waypost_operator_")) {
        assert!(!prometheus.query(metric).await.is_empty(), "{metric} does not exist");
    }
    for service in SERVICES {
        let metrics = Reply::to(waypost.client().get(waypost.admin_url(service, "/metrics"))).await.text;
        assert!(!["12D3Koo", "bafk", "bagu", "k51"].iter().any(|start| metrics.contains(start)), "{metrics}");
    }
}

#[tokio::test]
async fn each_alert_fires_in_its_test_and_has_an_entry_in_the_docs() {
    let mut promtool = Command::new("promtool");
    promtool.args(["test", "rules"]).arg(repository().join("e2e/alerts.yaml"));
    assert!(output_of(promtool).await.contains("SUCCESS"));

    let [rules, tests, docs] = ["charts/waypost/files/alerts.yaml", "e2e/alerts.yaml", "docs/monitoring.md"]
        .map(|file| fs::read_to_string(repository().join(file)).unwrap());
    let names = Vec::from_iter(rules.lines().filter_map(|line| line.trim().strip_prefix("- alert: ")));
    assert!(names.len() >= 10);
    for name in names {
        assert!(
            tests.contains(&format!("alertname=\"{name}\", alertstate=\"firing\"")),
            "{name} is never made to fire"
        );
        assert!(docs.contains(&format!("### {name}\n")), "{name} has no entry");
        assert!(rules.contains(&format!("docs/monitoring.md#{}\n", name.to_lowercase())), "{name} points nowhere");
    }
}
