//! The one libp2p host: gossip, the transports of IPNI chains, Bitswap and the DHT.
//!
//! It only carries bytes. Verifying, policy and storage stay with the services that own them.

mod config;
mod consent;
mod dht_server;
mod gossip;
mod http;
mod identity;
mod legs;
mod metrics;
mod service;

use std::sync::{Arc, OnceLock};

use anyhow::Context;
pub use config::Config;
use waypost_formats::{Keypair, network::Networks};
use waypost_proto::{MAX_MESSAGE_BYTES, ingester_client::IngesterClient, p2p_server::P2pServer};
use waypost_runtime::{grpc::Channel, postgres::Database, shutdown::Shutdown};
use waypost_swarm::{Bitswap, Host, Options, dht};

use crate::{consent::Consent, dht_server::DhtServer, legs::Legs, metrics::Metrics};

/// What the host works with.
pub struct Parts {
    /// Keeps its identity, unless `key` is given.
    pub database: Database,
    pub key: Option<Keypair>,
    pub ingester: Channel,
    pub finder: Channel,
    pub ipns: Channel,
    pub wellknown: Channel,
    /// Whether an HTTP address on the DHT needs its host's consent.
    pub enforces_consent: bool,
    pub networks: Networks,
    pub shutdown: Shutdown,
}

/// The service. It and the ingester call each other, so it exists before it starts, and is unavailable until then.
#[derive(Clone, Default)]
pub struct Service(Arc<OnceLock<Running>>);

struct Running {
    host: Host,
    topic: String,
    legs: Legs,
    bitswap: Bitswap,
    dht: Option<dht::Client>,
    consent: Consent,
}

impl Service {
    /// Its gRPC server.
    pub fn server(&self) -> P2pServer<Self> {
        P2pServer::new(self.clone()).max_decoding_message_size(MAX_MESSAGE_BYTES)
    }

    /// Waits for its identity, opens its listeners, and returns their addresses with the peer ID.
    pub async fn start(&self, config: Config, mut parts: Parts) -> anyhow::Result<Vec<String>> {
        let key = match parts.key.take() {
            Some(key) => key,
            None => identity::load_or_create(&parts.database).await?,
        };
        let metrics = Metrics::new();
        let ingester = IngesterClient::new(parts.ingester.clone());
        let (gossip, announcing) = gossip::subscribe(&config.gossip_topic, ingester, metrics.clone());
        let protocol = (!config.no_dht).then_some(config.dht_protocol);
        let options = Options {
            key,
            networks: parts.networks.clone(),
            listen: config.p2p_listen,
            announce: config.p2p_announce,
            bootstrap: config.p2p_bootstrap,
            max_connections: config.p2p_max_connections,
            dht: protocol.clone(),
            gossip: Some(gossip),
        };
        let (host, running) = Host::start(options).await.context("--p2p-listen")?;

        let consent = Consent::new(&parts);
        if let Some(protocol) = protocol.clone() {
            let server = Arc::new(DhtServer::new(host.clone(), &parts, consent.clone(), metrics.clone()));
            host.accept(protocol, move |peer, stream| Arc::clone(&server).serve(peer, stream));
        }
        let addresses = host.addresses().iter().map(|address| format!("{address}/p2p/{}", host.id())).collect();
        self.0.get_or_init(|| Running {
            legs: Legs::new(&host, &config.gossip_topic),
            bitswap: Bitswap::new(&host),
            dht: protocol.map(|protocol| dht::Client::new(host.clone(), protocol)),
            topic: config.gossip_topic,
            host: host.clone(),
            consent,
        });
        parts.shutdown.spawn_until_requested(running);
        parts.shutdown.spawn_until_requested(announcing);
        parts.shutdown.spawn_until_requested(metrics.watch(host));
        Ok(addresses)
    }
}
