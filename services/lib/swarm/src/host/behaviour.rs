//! The protocols of a host, and their settings.

use std::{sync::Arc, time::Duration};

use libp2p::{
    StreamProtocol,
    connection_limits::{self, ConnectionLimits},
    gossipsub::{self, IdentTopic, MessageAuthenticity, MessageId},
    identify,
    kad::{self, store::MemoryStore},
    ping,
    swarm::{NetworkBehaviour, behaviour::toggle::Toggle},
};

use super::{
    Options,
    streams::{Acceptors, Streams},
};

const MAX_CONNECTIONS_PER_PEER: u32 = 8;
const MAX_HANDSHAKES: u32 = 256;
/// The default of go-libp2p-pubsub.
const MAX_GOSSIP_BYTES: usize = 1 << 20;
/// A walk that is cut off here still gives the nearest servers that it has reached.
const WALK_PATIENCE: Duration = Duration::from_secs(8);

#[derive(NetworkBehaviour)]
pub(super) struct Behaviour {
    limits: connection_limits::Behaviour,
    identify: identify::Behaviour,
    ping: ping::Behaviour,
    pub streams: Streams,
    pub kad: Toggle<kad::Behaviour<MemoryStore>>,
    pub gossip: Toggle<gossipsub::Behaviour>,
}

impl Behaviour {
    pub(super) fn new(options: &Options, acceptors: Arc<Acceptors>) -> anyhow::Result<Self> {
        let limits = ConnectionLimits::default()
            .with_max_established_incoming(Some(options.max_connections))
            .with_max_established_outgoing(Some(options.max_connections))
            .with_max_established_per_peer(Some(MAX_CONNECTIONS_PER_PEER))
            .with_max_pending_incoming(Some(MAX_HANDSHAKES))
            .with_max_pending_outgoing(Some(MAX_HANDSHAKES));
        let identify = identify::Config::new_with_signed_peer_record("ipfs/0.1.0".into(), &options.key)
            .with_agent_version(concat!("waypost/", env!("CARGO_PKG_VERSION")).into())
            .with_hide_listen_addrs(!options.announce.is_empty());
        Ok(Self {
            limits: connection_limits::Behaviour::new(limits),
            identify: identify::Behaviour::new(identify),
            ping: ping::Behaviour::default(),
            streams: Streams::new(acceptors, options.bootstrap.iter().map(|peer| peer.id).collect()),
            kad: options.dht.clone().map(|protocol| table_keeper(options, protocol)).into(),
            gossip: options.gossip.as_ref().map(|gossip| subscriber(options, &gossip.topic)).transpose()?.into(),
        })
    }
}

/// The library keeps the table and walks, but does not serve: its store cannot wait for a database.
fn table_keeper(options: &Options, protocol: StreamProtocol) -> kad::Behaviour<MemoryStore> {
    let (id, mut config) = (options.key.public().to_peer_id(), kad::Config::new(protocol));
    config.set_kbucket_inserts(kad::BucketInserts::Manual).set_query_timeout(WALK_PATIENCE);
    config.set_max_packet_size(crate::dht::MAX_REPLY_BYTES).set_parallelism(crate::dht::PARALLELISM);
    let mut kad = kad::Behaviour::with_config(id, MemoryStore::new(id), config);
    kad.set_mode(Some(kad::Mode::Client));
    kad
}

fn subscriber(options: &Options, topic: &str) -> anyhow::Result<gossipsub::Behaviour> {
    // As in go-libipni. Peers that name a message differently would keep offering it to each other.
    let name = |message: &gossipsub::Message| {
        MessageId::new(blake2b_simd::Params::new().hash_length(32).hash(&message.data).as_bytes())
    };
    let mut config = gossipsub::ConfigBuilder::default();
    config.message_id_fn(name).max_transmit_size(MAX_GOSSIP_BYTES).validate_messages().support_floodsub();
    let signed = MessageAuthenticity::Signed(options.key.clone());
    let mut gossip = gossipsub::Behaviour::new(signed, config.build()?).map_err(anyhow::Error::msg)?;
    gossip.subscribe(&IdentTopic::new(topic))?;
    Ok(gossip)
}
