//! The settings of the libp2p host.

use std::{net::SocketAddr, path::PathBuf};

use clap::{builder::BoolishValueParser, value_parser};
use waypost_formats::address::Address;
use waypost_swarm::{Multiaddr, Peer, StreamProtocol, dht};

/// The settings of the libp2p host.
#[derive(clap::Args, Clone)]
#[group(id = "p2p")]
#[command(next_help_heading = "libp2p")]
pub struct Config {
    /// Turn libp2p on and listen here, as in /ip4/0.0.0.0/tcp/4001, …/tcp/4002/ws or …/udp/4001/quic-v1. Repeatable
    #[arg(long, env = "WAYPOST_P2P_LISTEN", value_name = "MULTIADDR", value_delimiter = ',', value_parser = listener)]
    pub(crate) p2p_listen: Vec<Multiaddr>,

    /// Where peers reach this host, if not where it listens. Repeatable
    #[arg(long, env = "WAYPOST_P2P_ANNOUNCE", value_name = "MULTIADDR", value_delimiter = ',', value_parser = public)]
    pub(crate) p2p_announce: Vec<Multiaddr>,

    /// A peer to stay connected to, as an address that ends in /p2p/ and its ID. Repeatable
    #[arg(long, env = "WAYPOST_P2P_BOOTSTRAP", value_name = "MULTIADDR", value_delimiter = ',')]
    pub(crate) p2p_bootstrap: Vec<Peer>,

    /// A key file to take the identity from [default: a key that is made once and kept in the database]
    #[arg(long, env = "WAYPOST_P2P_KEY", value_name = "FILE")]
    pub p2p_key: Option<PathBuf>,

    /// The most connections in each direction
    #[arg(long, env = "WAYPOST_P2P_MAX_CONNECTIONS", value_name = "COUNT", default_value_t = 1024)]
    #[arg(value_parser = value_parser!(u32).range(1..=100_000))]
    pub(crate) p2p_max_connections: u32,

    /// The gossip topic of IPNI announces
    #[arg(long, env = "WAYPOST_GOSSIP_TOPIC", value_name = "TOPIC", default_value = "/indexer/ingest/mainnet")]
    #[arg(value_parser = topic)]
    pub(crate) gossip_topic: String,

    /// The DHT to serve, such as /ipfs/lan/kad/1.0.0 for a local network
    #[arg(long, env = "WAYPOST_DHT_PROTOCOL", value_name = "NAME", default_value = dht::AMINO)]
    #[arg(value_parser = dht::protocol)]
    pub(crate) dht_protocol: StreamProtocol,

    /// Take no part in any DHT
    #[arg(long, env = "WAYPOST_NO_DHT", value_parser = BoolishValueParser::new())]
    pub(crate) no_dht: bool,
}

impl Config {
    /// Whether there is to be a host at all.
    pub fn is_on(&self) -> bool {
        !self.p2p_listen.is_empty()
    }

    /// The interfaces that it listens on, with no port.
    pub fn interfaces(&self) -> impl Iterator<Item = SocketAddr> {
        self.p2p_listen.iter().filter_map(waypost_swarm::ip_of).map(|ip| (ip, 0).into())
    }
}

fn listener(text: &str) -> Result<Multiaddr, String> {
    let address = Address::parse(text.trim()).map_err(|error| error.to_string())?;
    match Vec::from_iter(address.component_names())[..] {
        ["ip4" | "ip6", "tcp"] | ["ip4" | "ip6", "tcp", "ws"] | ["ip4" | "ip6", "udp", "quic-v1"] => {
            Ok(address.to_multiaddr())
        }
        _ => Err("expected an IP address followed by /tcp/PORT, /tcp/PORT/ws or /udp/PORT/quic-v1".into()),
    }
}

fn public(text: &str) -> Result<Multiaddr, String> {
    let address = Address::parse(text.trim()).map_err(|error| error.to_string())?;
    if address.is_wildcard() || address.is_http() || address.split_peer().is_some() {
        return Err("expected an address that peers can dial, without /p2p, such as /dns/example.com/tcp/4001".into());
    }
    Ok(address.to_multiaddr())
}

fn topic(text: &str) -> Result<String, &'static str> {
    let topic = Some(text.trim()).filter(|topic| (1..=256).contains(&topic.len()));
    let topic = topic.filter(|topic| topic.bytes().all(|byte| byte.is_ascii_graphic()));
    topic.map(Into::into).ok_or("expected a topic such as /indexer/ingest/mainnet")
}
