//! Providing through static files.

use std::path::Path;

use anyhow::{Context, ensure};
use waypost_formats::{Keypair, PeerId, hinted_uri::tag, private_key};
use waypost_publishing::{Import, Site};

use super::{Flags, Published, announce::Router};
use crate::client::note;

pub(super) async fn run(flags: &Flags, folder: &Path, state: &Path) -> anyhow::Result<()> {
    const NO_URL: &str = "links and routers need to know where the files will be served; add --public-url URL";
    ensure!(flags.public_url.is_some() || folder.exists(), NO_URL);
    let site = Site::open(folder)?;
    let (peer, last_address) = site.identity()?.unzip();
    let address = flags.public_url.clone().or(last_address).context(NO_URL)?;
    let key = key_of(flags, state, peer)?;

    let mut added = None;
    match &flags.path {
        Some(path) if flags.remove => note(&format!("withdrew {}", site.remove(path, flags.as_file).await?)),
        Some(path) => {
            let import = Import::read(path, flags.as_file, &[state, folder]).await?;
            site.add(&import.catalog)?;
            added = Some(import.catalog.root);
        }
        None => {}
    }
    let head = site.advertise(&key, &address)?.context("the folder has no content yet; name a file or a folder")?;
    let published = Published { peer: key.public().to_peer_id(), address, head };
    let roots = added.map_or_else(|| site.roots(), |root| Ok(vec![root]))?;
    let roots = if flags.remove { Vec::new() } else { roots };

    flags.dht.announce(&key, &published.address, &roots).await?;
    if flags.announce_url.is_some() {
        let router = Router::new(flags);
        router.announce(&published).await?;
        if let Some(root) = added {
            router.await_findable(root, &published).await?;
        }
    } else if flags.dht.dht {
        note("DHT servers forget a record unless it is announced again every 22 hours.");
    } else {
        let shown = folder.display();
        note(&format!("Once {shown} is served at {}, tell a router:", published.address));
        note(&format!("  waypost provide --out {shown} --announce-url http://127.0.0.1:3001"));
    }
    roots.into_iter().try_for_each(|root| flags.print_link(root, &published, tag::GATEWAY_RAW))
}

/// A provider has one set of addresses for all its content, so each site is a provider with a key of its own.
fn key_of(flags: &Flags, state: &Path, peer: Option<PeerId>) -> anyhow::Result<Keypair> {
    if let Some(peer) = peer {
        let lost = || format!("the folder of --out is signed by {peer}, whose key is needed to change it");
        let key = flags.key_file(state, &peer.to_base58()).load().with_context(lost)?;
        ensure!(key.public().to_peer_id() == peer, "{}; name that key with --key", lost());
        return Ok(key);
    }
    let key = Keypair::generate_ed25519();
    let file = flags.key_file(state, &key.public().to_peer_id().to_base58());
    if file.path()?.exists() { file.load() } else { file.create(&private_key::to_protobuf(&key)?).map(|()| key) }
}
