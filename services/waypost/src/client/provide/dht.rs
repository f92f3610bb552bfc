//! Names a provider on the DHT under its HTTP address (IPIP-501).

use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use clap::builder::BoolishValueParser;
use waypost_formats::{Cid, Keypair, address::Address};
use waypost_swarm::{Host, Options, Peer, StreamProtocol, dht};

use crate::client::{links, note};

/// Servers keep a record for 48 hours, and its addresses for 24.
pub(super) const REPROVIDE_EVERY: Duration = Duration::from_hours(22);
pub(super) const RETRY_AFTER: Duration = Duration::from_mins(10);
const JOIN_PATIENCE: Duration = Duration::from_secs(20);

#[derive(clap::Args)]
#[group(id = "provide-dht")]
pub(super) struct Flags {
    /// Announce each root on the DHT. A router is then told only with --announce-url
    #[arg(long, env = "WAYPOST_DHT", value_parser = BoolishValueParser::new())]
    pub dht: bool,

    /// A DHT server to start from, as an address that ends in /p2p/ and its ID. Repeatable
    #[arg(long, env = "WAYPOST_P2P_BOOTSTRAP", value_name = "MULTIADDR", value_delimiter = ',')]
    p2p_bootstrap: Vec<Peer>,

    /// The DHT to announce on
    #[arg(long, env = "WAYPOST_DHT_PROTOCOL", value_name = "NAME", default_value = dht::AMINO)]
    #[arg(value_parser = dht::protocol)]
    dht_protocol: StreamProtocol,
}

impl Flags {
    pub(super) fn check(&self) -> anyhow::Result<()> {
        ensure!(!self.dht || !self.p2p_bootstrap.is_empty(), "--dht needs a server to start from; add --p2p-bootstrap");
        Ok(())
    }

    /// Joins under the provider's own key, since servers take a record only from the peer that it names.
    pub(super) async fn announce(&self, key: &Keypair, address: &Address, roots: &[Cid]) -> anyhow::Result<()> {
        if !self.dht || roots.is_empty() {
            return Ok(());
        }
        let (bootstrap, dht) = (self.p2p_bootstrap.clone(), Some(self.dht_protocol.clone()));
        let (host, running) =
            Host::start(Options { bootstrap, dht, ..Options::client(key.clone(), links::anywhere()) }).await?;
        tokio::select! {
            () = running => Ok(()),
            announced = self.announce_through(host, address, roots) => announced,
        }
    }

    async fn announce_through(&self, host: Host, address: &Address, roots: &[Cid]) -> anyhow::Result<()> {
        let (started, protocol) = (Instant::now(), &self.dht_protocol);
        while host.closest_known(&[], host.id()).await.is_empty() {
            ensure!(started.elapsed() < JOIN_PATIENCE, "no peer of --p2p-bootstrap answers as a server of {protocol}");
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
        let own = Peer::new(host.id(), [address.clone()]);
        let client = dht::Client::new(host, protocol.clone());
        for root in roots.iter().filter(|root| waypost_retrieval::inlined(root).is_none()) {
            let servers = client.provide(&root.hash().to_bytes(), &own).await.context("cannot announce on the DHT")?;
            ensure!(servers > 0, "no DHT server has kept the record of {root}");
            note(&format!("DHT servers that list {root}: {servers}"));
        }
        Ok(())
    }
}
