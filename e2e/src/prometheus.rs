//! A real Prometheus, to try the chart's dashboards against.

use std::{fs, path::Path};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::{Port, Program, http, poll_until};

/// Scrapes every second, with the labels that the chart's ServiceMonitors give.
pub struct Prometheus {
    port: Port,
    _program: Program,
    _folder: TempDir,
}

impl Prometheus {
    /// Each target is a host and a port. It returns once all of them have been scraped.
    pub async fn start(targets: &[String]) -> Self {
        let (folder, port) = (tempfile::tempdir().unwrap(), Port::reserve());
        let scraped = json!({"targets": targets, "labels": {"namespace": "test", "routing_cluster": "demo"}});
        let job = json!({"job_name": "waypost", "honor_labels": true, "static_configs": [scraped]});
        let config = json!({"global": {"scrape_interval": "1s"}, "scrape_configs": [job]});
        fs::write(folder.path().join("prometheus.yml"), config.to_string()).unwrap();
        let mut command = Program::command("prometheus");
        command.current_dir(&folder).args(["--config.file=prometheus.yml", "--storage.tsdb.path=data"]);
        command.arg(format!("--web.listen-address={}", port.address()));

        let prometheus = Self { _program: Program::spawn("prometheus", command), port, _folder: folder };
        poll_until("every target", async || prometheus.query("up == 1").await.len(), |up| *up == targets.len()).await;
        prometheus
    }

    /// The value of each series now, NaN aside. None while Prometheus is starting.
    pub async fn query(&self, expression: &str) -> Vec<f64> {
        let mut url = reqwest::Url::parse(&format!("{}/api/v1/query", self.port.url())).unwrap();
        url.query_pairs_mut().append_pair("query", expression);
        let Ok(reply) = http().get(url).send().await else { return Vec::new() };
        assert_ne!(reply.status(), 400, "{expression} is malformed");
        let reply: Value = reply.json().await.unwrap_or_default();
        let values = reply["data"]["result"].as_array().into_iter().flatten();
        values
            .filter_map(|series| series["value"][1].as_str()?.parse().ok())
            .filter(|value: &f64| !value.is_nan())
            .collect()
    }

    /// Repeats `workload` until every query of a Grafana dashboard returns data.
    pub async fn fill_dashboard(&self, file: &Path, mut workload: impl AsyncFnMut()) {
        let dashboard: Value = serde_json::from_slice(&fs::read(file).unwrap()).unwrap();
        let targets =
            dashboard["panels"].as_array().unwrap().iter().filter_map(|panel| panel["targets"].as_array()).flatten();
        let fill_in = |query: &str| {
            query.replace("$namespace", "test").replace("$cluster", "demo").replace("$__rate_interval", "5m")
        };
        let mut empty = Vec::from_iter(targets.map(|target| fill_in(target["expr"].as_str().unwrap())));
        assert!(empty.len() >= 4, "the dashboard was not understood");

        let still_empty = async || {
            workload().await;
            for query in std::mem::take(&mut empty) {
                if self.query(&query).await.is_empty() {
                    empty.push(query);
                }
            }
            empty.clone()
        };
        poll_until("data for every query", still_empty, Vec::is_empty).await;
    }
}
