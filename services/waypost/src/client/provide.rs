//! `waypost provide`: from a path to a link that anyone can fetch and verify.

mod announce;
mod dht;
mod live;
mod site;

use std::{
    net::SocketAddr,
    path::{Path, PathBuf},
};

use anyhow::Context;
use clap::builder::BoolishValueParser;
use serde_json::json;
use url::Url;
use waypost_formats::{
    Cid, PeerId,
    address::Address,
    hinted_uri::{Hint, HintedUri},
};

use super::{Connection, print, server_url};
use crate::{key_file::KeyFile, server::listen_address};

#[derive(clap::Args)]
pub struct Flags {
    /// A file, a folder, or a CAR whose name ends in .car. Without it, what was provided before is provided again
    path: Option<PathBuf>,

    /// Withdraw PATH, which may also be a CID
    #[arg(long, env = "WAYPOST_REMOVE", value_parser = BoolishValueParser::new())]
    remove: bool,

    /// Write static files for any web server or bucket to this folder, instead of serving
    #[arg(long, env = "WAYPOST_OUT", value_name = "FOLDER")]
    out: Option<PathBuf>,

    /// The URL at which others reach this provider, or the folder of --out [default: that of --provide-listen]
    #[arg(long, env = "WAYPOST_PUBLIC_URL", value_name = "URL", value_parser = public_address)]
    public_url: Option<Address>,

    /// Where to serve the blocks [default: 127.0.0.1, on the port of last time or else a free one]
    #[arg(long, env = "WAYPOST_PROVIDE_LISTEN", value_name = "ADDRESS", value_parser = listen_address)]
    provide_listen: Option<SocketAddr>,

    /// Where the router takes announces [default: --server, with port 3001 in place of 3000; with --out, nowhere]
    #[arg(long, env = "WAYPOST_ANNOUNCE_URL", value_name = "URL", value_parser = server_url)]
    announce_url: Option<Url>,

    /// Publish a .car as a plain file
    #[arg(long, env = "WAYPOST_AS_FILE", value_parser = BoolishValueParser::new())]
    as_file: bool,

    /// Where keys and the chain are kept [default: `waypost-provide` in the user's data folder]
    #[arg(long, env = "WAYPOST_STATE_DIR", value_name = "FOLDER")]
    state_dir: Option<PathBuf>,

    /// The key that signs the chain [default: one that is made in --state-dir]
    #[arg(long, env = "WAYPOST_KEY", value_name = "FILE")]
    key: Option<PathBuf>,

    #[command(flatten)]
    dht: dht::Flags,
    #[command(flatten)]
    connection: Connection,
}

fn public_address(text: &str) -> Result<Address, String> {
    let address = match text.trim().parse::<Url>() {
        Ok(url) if url.query().is_none() => Address::from_url(&url).ok(),
        _ => None,
    };
    address.filter(|address| !address.is_wildcard()).ok_or_else(|| "expected a URL such as https://example.com".into())
}

pub async fn run(flags: Flags) -> anyhow::Result<()> {
    anyhow::ensure!(flags.path.is_some() || !flags.remove, "--remove needs the path or the CID to withdraw");
    flags.dht.check()?;
    let state = flags.state_dir.clone().or_else(|| Some(dirs::data_dir()?.join("waypost-provide")));
    let state = state.context("this user has no home folder; name one with --state-dir")?;
    match &flags.out {
        Some(folder) => site::run(&flags, folder, &state).await,
        None => live::run(&flags, &state).await,
    }
}

/// A provider's newest advertisement, and where to fetch it.
struct Published {
    peer: PeerId,
    address: Address,
    head: Cid,
}

impl Flags {
    fn key_file(&self, state: &Path, name: &str) -> KeyFile {
        KeyFile::at(self.key.clone().unwrap_or_else(|| state.join(format!("{name}.key"))))
    }

    /// Links are all that goes to standard output.
    fn print_link(&self, root: Cid, published: &Published, tag: &'static str) -> anyhow::Result<()> {
        let uri = HintedUri { hints: vec![Hint::new(published.address.clone(), &[tag])], ..HintedUri::new(root) };
        if !self.connection.output.json {
            return print(&format!("{uri}\n"));
        }
        let (peer, head) = (published.peer.to_base58(), published.head.to_string());
        print(&format!("{}\n", json!({"uri": uri.to_string(), "cid": root.to_string(), "peer": peer, "head": head})))
    }
}
