//! `waypost name publish`: signs a record with the next sequence, in both forms.

use std::time::{Duration, SystemTime};

use anyhow::{anyhow, bail, ensure};
use reqwest::{Method, Response, StatusCode, header::CONTENT_TYPE};
use waypost_formats::name::{Claim, Expiry, Form, Name, path};

use super::{lookup, to_json};
use crate::{
    client::{Connection, print},
    key_file::KeyFile,
};

/// Each lost race means that another publisher won, so this many can publish at once.
const ATTEMPTS: usize = 16;
/// The router's word on the sequence is unsigned. Following it to the end of the range would leave no sequence for the
/// next record, on any router.
const MAX_TRUSTED_SEQUENCE: u64 = 1 << 62;

#[derive(clap::Args)]
pub struct Flags {
    /// Where the name should point: a CID, /ipfs/CID/…, /ipns/NAME/… or ipfs://CID/…
    #[arg(value_parser = path::parse)]
    path: String,

    /// How long the record is valid. Publish again before then
    #[arg(long, env = "WAYPOST_LIFETIME", value_name = "DURATION", default_value = "48h")]
    #[arg(value_parser = waypost_runtime::flags::duration)]
    lifetime: Duration,

    /// How long the record may be cached, and so how long the next one may go unseen
    #[arg(long, env = "WAYPOST_TTL", value_name = "DURATION", default_value = "5m", value_parser = ttl)]
    ttl: Duration,

    /// The record's sequence [default: one more than the highest that the router knows]
    #[arg(long, env = "WAYPOST_SEQUENCE", value_name = "NUMBER")]
    sequence: Option<u64>,

    #[command(flatten)]
    key: KeyFile,
    #[command(flatten)]
    connection: Connection,
}

fn ttl(text: &str) -> Result<Duration, String> {
    if matches!(text.trim(), "0" | "0s") { Ok(Duration::ZERO) } else { waypost_runtime::flags::duration(text) }
}

pub async fn run(flags: Flags) -> anyhow::Result<()> {
    let (key, connection) = (flags.key.load()?, &flags.connection);
    let name = Name(key.public().to_peer_id());
    let mut sequence = match flags.sequence {
        Some(sequence) => sequence,
        None => next_sequence(connection, &name).await?,
    };
    for _ in 0..ATTEMPTS {
        let expiry = Expiry::at(SystemTime::now() + flags.lifetime)?;
        let claim = Claim { value: flags.path.clone().into(), sequence, expiry, ttl: Some(flags.ttl) };
        let record = claim.sign(&key).map_err(|error| anyhow!("{error}\nPublish a shorter path."))?;
        let request = connection.request(Method::PUT, &format!("{}/{name}", Form::Json.route()))?;
        let response = connection.exchange(request.header(CONTENT_TYPE, Form::Json.media_type()).body(record)).await?;
        match highest_sequence(&response) {
            Some(highest) if response.status() == StatusCode::BAD_REQUEST && flags.sequence.is_none() => {
                sequence = after(highest)?;
            }
            _ => {
                connection.accept(response).await?;
                return print(&if connection.output.json { to_json(&name, &claim) } else { describe(&name, &claim) });
            }
        }
    }
    bail!(
        "another publisher got ahead {ATTEMPTS} times in a row\nStop whatever else publishes with this key, then try again."
    )
}

async fn next_sequence(connection: &Connection, name: &Name) -> anyhow::Result<u64> {
    let mut response = connection.exchange(lookup(connection, name, Form::Json)?).await?;
    // A miss still names the sequence. A router that does not resolve names it when it refuses the PUT.
    if !matches!(response.status(), StatusCode::NOT_FOUND | StatusCode::NOT_IMPLEMENTED) {
        response = connection.accept(response).await?;
    }
    highest_sequence(&response).map_or(Ok(0), after)
}

fn highest_sequence(response: &Response) -> Option<u64> {
    response.headers().get("ipns-sequence")?.to_str().ok()?.parse().ok()
}

fn after(highest: u64) -> anyhow::Result<u64> {
    ensure!(
        highest < MAX_TRUSTED_SEQUENCE,
        "the router says that this name is at sequence {highest}, which is implausibly high\nIf that is right, choose \
         the next with --sequence."
    );
    Ok(highest + 1)
}

fn describe(name: &Name, Claim { value, sequence, expiry, .. }: &Claim) -> String {
    format!(
        "Published /ipns/{name}\n  value     {}\n  sequence  {sequence}\n  expires   {expiry}\n",
        path::of_value(value)
    )
}
