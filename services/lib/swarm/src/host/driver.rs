//! The task that owns the swarm.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
    time::Duration,
};

use anyhow::{Context, anyhow, bail};
use futures::StreamExt;
use libp2p::{
    Multiaddr, PeerId, Swarm, TransportError,
    gossipsub::{self, IdentTopic, MessageAcceptance},
    identify,
    kad::{self, GetClosestPeersError, GetClosestPeersOk, KBucketKey, QueryId, QueryResult},
    swarm::{self, DialError, SwarmEvent, dial_opts::DialOpts},
};
use tokio::{
    sync::{mpsc, oneshot},
    time::{interval, timeout},
};

use super::{
    Command, Options,
    behaviour::{Behaviour, BehaviourEvent},
    guard,
    streams::{self, Acceptors, Opening},
    transport,
};
use crate::{Error, Peer};

const IDLE_CONNECTION_LIFE: Duration = Duration::from_secs(60);
const REDIAL_EVERY: Duration = Duration::from_secs(3);
const LISTEN_PATIENCE: Duration = Duration::from_secs(10);
const MAX_WALKS: usize = 64;
const NOT_PUBLIC: Error = Error::Connection("its address is not public; the operator can allow it with --allow-net");

type WalkReply = oneshot::Sender<Result<Vec<Peer>, Error>>;

pub(super) struct Driver {
    swarm: Swarm<Behaviour>,
    options: Options,
    walks: HashMap<QueryId, WalkReply>,
    /// Bootstrap peers whose absence has been logged.
    missed: HashSet<PeerId>,
}

impl Driver {
    /// Returns with an address of each listener.
    pub(super) async fn start(options: Options, acceptors: Arc<Acceptors>) -> anyhow::Result<(Self, Vec<Multiaddr>)> {
        let (transport, behaviour) =
            (transport::build(&options.key, &options.networks)?, Behaviour::new(&options, acceptors)?);
        let config = swarm::Config::with_tokio_executor().with_idle_connection_timeout(IDLE_CONNECTION_LIFE);
        let mut swarm = Swarm::new(transport, behaviour, options.key.public().to_peer_id(), config);
        options.announce.iter().for_each(|address| swarm.add_external_address(address.clone()));
        for address in &options.listen {
            guard::check_free(address).with_context(|| format!("cannot listen on {address}"))?;
        }

        let mut addresses = Vec::new();
        for address in &options.listen {
            let opened = timeout(LISTEN_PATIENCE, listen(&mut swarm, address)).await;
            let opened = opened.unwrap_or_else(|_| Err(anyhow!("this machine has no such interface")));
            addresses.push(opened.with_context(|| format!("cannot listen on {address}"))?);
        }
        Ok((Self { swarm, options, walks: HashMap::new(), missed: HashSet::new() }, addresses))
    }

    pub(super) async fn run(mut self, mut commands: mpsc::Receiver<Command>) {
        let mut redial = interval(REDIAL_EVERY);
        loop {
            tokio::select! {
                event = self.swarm.select_next_some() => self.handle(event),
                Some(command) = commands.recv() => command(&mut self),
                _ = redial.tick() => self.dial_bootstrap_peers(),
            }
        }
    }

    pub(super) fn open(&mut self, peer: PeerId, addresses: Vec<Multiaddr>, opening: Opening) {
        // The transport refuses these too, but cannot say why.
        if !addresses.is_empty() && addresses.iter().all(|address| guard::forbids(&self.options.networks, address)) {
            return drop(opening.reply.send(Err(NOT_PUBLIC)));
        }
        self.swarm.behaviour_mut().streams.open(peer, addresses, opening);
    }

    pub(super) fn publish(&mut self, topic: IdentTopic, data: Vec<u8>) -> bool {
        let published = self.swarm.behaviour_mut().gossip.as_mut().map(|gossip| gossip.publish(topic, data));
        published
            .is_some_and(|published| published.inspect_err(|error| tracing::debug!(%error, "not published")).is_ok())
    }

    pub(super) fn peer_count(&self) -> usize {
        self.swarm.network_info().num_peers()
    }

    pub(super) fn closest_known(&mut self, key: &KBucketKey<Vec<u8>>, except: &PeerId) -> Vec<Peer> {
        let Some(kad) = self.swarm.behaviour_mut().kad.as_mut() else { return Vec::new() };
        kad.find_closest_local_peers(key, except).map(|peer| Peer::from_binary(peer.node_id, peer.multiaddrs)).collect()
    }

    pub(super) fn walk(&mut self, key: Vec<u8>, reply: WalkReply) {
        match self.swarm.behaviour_mut().kad.as_mut() {
            Some(kad) if self.walks.len() < MAX_WALKS => drop(self.walks.insert(kad.get_closest_peers(key), reply)),
            Some(_) => drop(reply.send(Err(Error::Connection("too many DHT lookups are under way")))),
            None => drop(reply.send(Err(Error::Unsupported))),
        }
    }

    fn dial_bootstrap_peers(&mut self) {
        for peer in &self.options.bootstrap {
            // It does nothing while the peer is connected or being dialled.
            let _ = self.swarm.dial(DialOpts::peer_id(peer.id).addresses(peer.dialable()).allocate_new_port().build());
        }
    }

    fn handle(&mut self, event: SwarmEvent<BehaviourEvent>) {
        match event {
            SwarmEvent::Behaviour(BehaviourEvent::Identify(identify::Event::Received { peer_id, info, .. })) => {
                self.missed.remove(&peer_id);
                self.seat(peer_id, info);
            }
            SwarmEvent::Behaviour(BehaviourEvent::Kad(kad::Event::OutboundQueryProgressed {
                id,
                result: QueryResult::GetClosestPeers(outcome),
                ..
            })) => {
                let (Ok(GetClosestPeersOk { peers, .. }) | Err(GetClosestPeersError::Timeout { peers, .. })) = outcome;
                let peers = peers.into_iter().map(|peer| self.servable(Peer::from_binary(peer.peer_id, peer.addrs)));
                let peers = peers.collect();
                let _ = self.walks.remove(&id).map(|reply| reply.send(Ok(peers)));
            }
            SwarmEvent::Behaviour(BehaviourEvent::Gossip(gossipsub::Event::Message {
                propagation_source,
                message_id,
                message,
            })) => {
                let heard = self.options.gossip.as_ref().zip(message.source);
                let is_sound = heard.is_some_and(|(gossip, author)| (gossip.on_message)(author, &message.data));
                let verdict = if is_sound { MessageAcceptance::Accept } else { MessageAcceptance::Ignore };
                if let Some(gossip) = self.swarm.behaviour_mut().gossip.as_mut() {
                    gossip.report_message_validation_result(&message_id, &propagation_source, verdict);
                }
            }
            SwarmEvent::OutgoingConnectionError { peer_id: Some(peer), error, .. }
                if !self.swarm.is_connected(&peer) =>
            {
                self.give_up(peer, &error);
            }
            _ => {}
        }
    }

    /// The table holds only servers, under addresses that may be passed on.
    fn seat(&mut self, id: PeerId, info: identify::Info) {
        let is_server = self.options.dht.as_ref().is_some_and(|protocol| info.protocols.contains(protocol));
        let addresses = self.servable(Peer::from_binary(id, info.listen_addrs)).dialable();
        let Some(kad) = self.swarm.behaviour_mut().kad.as_mut() else { return };
        // Otherwise a peer could grow its entry without end, by naming new addresses each time.
        kad.remove_peer(&id);
        for address in addresses.into_iter().filter(|_| is_server) {
            kad.add_address(&id, address);
        }
    }

    fn give_up(&mut self, peer: PeerId, error: &DialError) {
        if self.options.bootstrap.iter().any(|known| known.id == peer) && self.missed.insert(peer) {
            let reason = streams::describe(error);
            tracing::warn!(%peer, reason, "a bootstrap peer is out of reach; a non-public one needs --allow-net");
        }
        // A stranger can name any address for a peer, so only a failure at an address in the table counts.
        let (DialError::Transport(failures), Some(kad)) = (error, self.swarm.behaviour_mut().kad.as_mut()) else {
            return;
        };
        for (address, _) in failures {
            kad.remove_address(&peer, address);
        }
    }

    fn servable(&self, peer: Peer) -> Peer {
        Peer { addresses: self.options.networks.sort_addresses(&peer.texts()).served, ..peer }
    }
}

async fn listen(swarm: &mut Swarm<Behaviour>, address: &Multiaddr) -> anyhow::Result<Multiaddr> {
    let id = swarm.listen_on(address.clone()).map_err(|error| match error {
        TransportError::MultiaddrNotSupported(_) => {
            anyhow!("it must be an IP address with /tcp, /tcp/…/ws or /udp/…/quic-v1")
        }
        TransportError::Other(error) => error.into(),
    })?;
    loop {
        match swarm.select_next_some().await {
            SwarmEvent::NewListenAddr { listener_id, address } if listener_id == id => return Ok(address),
            SwarmEvent::ListenerClosed { listener_id, reason, .. } if listener_id == id => bail!("closed: {reason:?}"),
            _ => {}
        }
    }
}
