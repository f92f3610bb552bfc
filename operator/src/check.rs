//! `waypost-operator check`, which is what `helm test` runs.

use std::time::Duration;

use anyhow::{Context, ensure};
use kube::ResourceExt;

use crate::{
    run::{Scope, http_client},
    service::PUBLIC_PORT,
};

/// The empty file. Any answer for it has passed through an edge, a finder and the database.
const LOOKUP: &str = "routing/v1/providers/bafkreihdwdcefgh4dqkjv67uzcmw7ojee6xedzdetojuzjevtenxquvyku";
const ATTEMPTS: u32 = 10;
const TIMEOUT: Duration = Duration::from_secs(5);

#[derive(clap::Args)]
pub struct Flags {
    /// The operator's admin listener
    #[arg(long, value_name = "URL")]
    operator: String,
    #[command(flatten)]
    scope: Scope,
}

pub async fn run(flags: Flags) -> anyhow::Result<()> {
    let (_, clusters) = flags.scope.connect().await?;
    let edges = clusters.iter().filter(|cluster| cluster.spec.edge.most_replicas() > 0).map(|cluster| {
        let (name, namespace) = (cluster.name_any(), cluster.namespace().unwrap_or_default());
        format!("http://{name}-edge.{namespace}.svc:{PUBLIC_PORT}/{LOOKUP}")
    });
    let http = http_client()?;
    for url in [format!("{}/ready", flags.operator)].into_iter().chain(edges) {
        // A new pod's network, and a new Service's rules, can take a moment.
        let mut outcome = get(&http, &url).await;
        for _ in 1..ATTEMPTS {
            if outcome.is_err() {
                tokio::time::sleep(Duration::from_secs(1)).await;
                outcome = get(&http, &url).await;
            }
        }
        outcome.with_context(|| format!("GET {url}"))?;
        println!("ok: {url}");
    }
    Ok(())
}

async fn get(http: &reqwest::Client, url: &str) -> anyhow::Result<()> {
    let response = http.get(url).timeout(TIMEOUT).send().await?;
    let status = response.status();
    ensure!(status.is_success(), "{status}: {}", response.text().await?);
    Ok(())
}
