//! `waypost name`: publishes and resolves IPNS names.

mod publish;
mod resolve;

use reqwest::{
    Method, RequestBuilder,
    header::{ACCEPT, CACHE_CONTROL},
};
use serde_json::json;
use waypost_formats::name::{Claim, Form, Name, path};

use super::Connection;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Point a key's name at a path, in both record forms
    Publish(publish::Flags),
    /// Print the path that a name points to, after checking its signature here
    Resolve(resolve::Flags),
}

pub async fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Publish(flags) => publish::run(flags).await,
        Command::Resolve(flags) => resolve::run(flags).await,
    }
}

/// A GET that asks any cache on the way for the router's own answer.
fn lookup(connection: &Connection, name: &Name, form: Form) -> anyhow::Result<RequestBuilder> {
    let request = connection.request(Method::GET, &format!("{}/{name}", form.route()))?;
    Ok(request.header(ACCEPT, form.media_type()).header(CACHE_CONTROL, "no-cache"))
}

/// What `--json` prints.
fn to_json(name: &Name, claim: &Claim) -> String {
    let record = json!({
        "Name": name.to_string(),
        "Value": path::of_value(&claim.value),
        "Sequence": claim.sequence,
        "Expiry": claim.expiry.to_string(),
        "TTL": claim.ttl.map(|ttl| ttl.as_nanos()),
    });
    format!("{record}\n")
}
