//! `waypost wellknown check`: asks a host for its consent, the way a router does.

use anyhow::{Context, bail};
use serde_json::json;
use url::Url;
use waypost_formats::{
    PeerId,
    address::Address,
    peer,
    wellknown::{Listing, System},
};

use super::{Output, print};

const JUNK_LINES_NAMED: usize = 5;

#[derive(clap::Args)]
pub struct Flags {
    /// The host, as a URL or an HTTP multiaddr
    #[arg(value_parser = host_url)]
    url: Url,

    /// The peer ID that names it as an address
    #[arg(value_parser = |text: &str| peer::parse(text.trim()))]
    peer: PeerId,

    /// Read the file for IPNI advertisements, not the one for signed PUTs
    #[arg(long, env = "WAYPOST_IPNI", value_parser = clap::builder::BoolishValueParser::new())]
    ipni: bool,

    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    outbound: waypost_outbound::Config,
}

fn host_url(text: &str) -> anyhow::Result<Url> {
    let text = text.trim();
    if text.starts_with('/') {
        return Address::parse(text)?.http_url().context("this multiaddr is not HTTP over TCP to one host");
    }
    let url = if text.contains("://") { text.parse() } else { format!("https://{text}").parse() };
    url.context("expected a URL such as https://example.com")
}

pub async fn run(flags: Flags) -> anyhow::Result<()> {
    let Flags { url, peer, ipni, output, outbound } = flags;
    let system = if ipni || url.path() == "/.well-known/libp2p/ipni/providers" { System::Ipni } else { System::Amino };
    let file = system.file_url(&url).context("only http and https hosts can be asked")?;
    let client = super::links::client(&outbound)?;

    let objection = match waypost_wellknown::fetch::listing(&client, &file).await {
        Ok(listing) if listing.peers.contains(&peer) => None,
        Ok(listing) => Some(format!("{file} does not list {peer}. {}", summary(&listing))),
        Err(problem) => Some(problem.reason),
    };
    if output.json {
        let verdict = json!({"Authorised": objection.is_none(), "File": file.as_str(), "Peer": peer.to_base58(), "Reason": objection});
        print(&format!("{verdict}\n"))?;
    }
    match objection {
        None if output.json => Ok(()),
        None => print(&format!("yes: {file} lists {peer}\n")),
        Some(reason) => bail!("no: {reason}\nServe a plain text file there, with {peer} on a line of its own."),
    }
}

fn summary(Listing { peers, junk_lines }: &Listing) -> String {
    let others = match peers.len() {
        0 => "It lists no peer".to_owned(),
        1 => "It lists 1 other peer".to_owned(),
        count => format!("It lists {count} other peers"),
    };
    let named = Vec::from_iter(junk_lines.iter().take(JUNK_LINES_NAMED).map(usize::to_string)).join(", ");
    match junk_lines.len() {
        0 => format!("{others}."),
        1 => format!("{others}, and line {named} is not a peer ID."),
        2..=JUNK_LINES_NAMED => format!("{others}, and lines {named} are not peer IDs."),
        count => format!("{others}, and {count} lines are not peer IDs, starting with {named}."),
    }
}
