//! `waypost admin import`: the way to move over from storetheindex.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::Path,
};

use anyhow::{Context, ensure};
use indicatif::ProgressBar;
use reqwest::Method;
use serde_json::{Value, json};
use waypost_formats::{PeerId, address::Address, peer, text};

use super::Admin;
use crate::client::{Connection, MAX_REPLY_BYTES, Output, server_url};

const PUBLISHERS_AT_ONCE: usize = 100;

#[derive(clap::Args)]
pub struct Flags {
    /// The other indexer's URL, or a file with its answer to /providers
    source: String,

    /// Also let each publisher speak for the providers that the other indexer lists it for
    #[arg(long, env = "WAYPOST_TRUST_PUBLISHERS", value_parser = clap::builder::BoolishValueParser::new())]
    trust_publishers: bool,
}

/// What a provider list holds for us.
#[derive(Default)]
struct Found {
    publishers: BTreeMap<PeerId, BTreeSet<String>>,
    /// Each a provider and another peer that publishes for it.
    delegations: BTreeSet<(PeerId, PeerId)>,
    /// Providers with no publisher that has an address.
    left_out: usize,
}

pub(super) async fn run(admin: &Admin, Flags { source, trust_publishers }: Flags) -> anyhow::Result<String> {
    let list = read(&source).await?;
    let found = sort(list.as_array().with_context(|| format!("{source} did not give a list of providers"))?);

    // First, or their advertisements would be skipped.
    for &(provider, publisher) in found.delegations.iter().filter(|_| trust_publishers) {
        admin.name_publisher(provider, publisher, true).await?;
    }
    let progress = ProgressBar::new(found.publishers.len() as u64);
    for some in Vec::from_iter(&found.publishers).chunks(PUBLISHERS_AT_ONCE) {
        let targets =
            some.iter().map(|(publisher, addresses)| json!({"Publisher": publisher.to_base58(), "Addrs": addresses}));
        admin.change(Method::POST, "sync", targets.collect()).await?;
        progress.inc(some.len() as u64);
    }
    progress.finish_and_clear();

    let mut report =
        format!("Publishers now being synced: {}. `waypost admin status` shows how that goes.", found.publishers.len());
    if found.left_out > 0 {
        report += &format!("\nProviders left out, having no publisher with an address: {}.", found.left_out);
    }
    if !trust_publishers && !found.delegations.is_empty() {
        let count = found.delegations.len();
        report += &format!(
            "\nProviders whose publisher is another peer: {count}. Their advertisements are skipped unless that is named, as --trust-publishers does."
        );
    }
    Ok(report)
}

async fn read(source: &str) -> anyhow::Result<Value> {
    if Path::new(source).is_file() {
        ensure!(
            fs::metadata(source)?.len() <= MAX_REPLY_BYTES as u64,
            "{source} is over {} MiB",
            MAX_REPLY_BYTES >> 20
        );
        return serde_json::from_str(&text::decode(&fs::read(source)?)?)
            .with_context(|| format!("{source} is not JSON"));
    }
    ensure!(source.contains("://"), "{source} is neither a file nor a URL such as https://indexer.example.com");
    let server =
        server_url(source.trim().trim_end_matches('/').trim_end_matches("/providers")).map_err(anyhow::Error::msg)?;
    let indexer = Connection { server, output: Output { json: false } };
    indexer.json(indexer.request(Method::GET, "/providers")?).await
}

fn sort(providers: &[Value]) -> Found {
    let id = |info: &Value| peer::parse(info["ID"].as_str()?).ok();
    let mut found = Found::default();
    for provider in providers {
        let addresses = provider["Publisher"]["Addrs"].as_array().into_iter().flatten();
        let addresses = addresses.filter_map(|address| Address::parse(address.as_str()?).ok());
        let addresses = Vec::from_iter(addresses.map(|address| address.to_string()));
        let Some(publisher) = id(&provider["Publisher"]).filter(|_| !addresses.is_empty()) else {
            found.left_out += 1;
            continue;
        };
        found.publishers.entry(publisher).or_default().extend(addresses);
        found
            .delegations
            .extend(id(&provider["AddrInfo"]).filter(|&provider| provider != publisher).zip(Some(publisher)));
    }
    found
}
