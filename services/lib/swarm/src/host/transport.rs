//! TCP, WebSocket and QUIC, each behind the guard.

use std::time::Duration;

use libp2p::{
    PeerId, Transport,
    core::{
        muxing::StreamMuxerBox,
        transport::{Boxed, timeout::TransportTimeout},
        upgrade::Version,
    },
    dns::{self, ResolverConfig, ResolverOpts},
    identity::Keypair,
    quic, tcp, websocket, yamux,
};
use waypost_formats::network::Networks;

use super::{
    guard::Guarded,
    security::{Duplex, Security},
};

const HANDSHAKE_PATIENCE: Duration = Duration::from_secs(10);
/// Above the largest frame that Go's yamux writes.
const MAX_WEBSOCKET_MESSAGE_BYTES: usize = 1 << 20;

type Connections = Boxed<(PeerId, StreamMuxerBox)>;

pub(super) fn build(key: &Keypair, networks: &Networks) -> anyhow::Result<Connections> {
    let security = Security::new(key)?;
    let tcp = || Guarded(tcp::tokio::Transport::new(tcp::Config::default()), networks.clone());
    let quic = || Guarded(quic::tokio::Transport::new(quic::Config::new(key)), networks.clone());

    let direct = || {
        let quic = quic().map(|(peer, connection), _| (peer, StreamMuxerBox::new(connection))).boxed();
        either(secured(erased(tcp()), security.clone()), quic)
    };
    // Names are resolved below WebSocket, which needs them for TLS.
    let mut websocket = websocket::Config::new(resolving(tcp));
    websocket.set_max_data_size(MAX_WEBSOCKET_MESSAGE_BYTES);
    let all = either(secured(erased(websocket), security.clone()), resolving(direct).boxed());
    Ok(TransportTimeout::new(all, HANDSHAKE_PATIENCE).boxed())
}

/// On a machine with no resolver, IP addresses still work.
fn resolving<T>(inner: impl Fn() -> T) -> dns::tokio::Transport<T> {
    dns::tokio::Transport::system(inner()).unwrap_or_else(|error| {
        tracing::warn!(%error, "libp2p addresses with DNS names cannot be dialled");
        let nobody = ResolverConfig::from_parts(None, Vec::new(), Vec::new());
        dns::tokio::Transport::custom(inner(), nobody, ResolverOpts::default())
    })
}

fn erased<T>(transport: T) -> Boxed<Box<dyn Duplex>>
where
    T: Transport<Output: Duplex, Dial: Send, ListenerUpgrade: Send, Error: Send + Sync> + Send + Unpin + 'static,
{
    transport.map(|stream, _| Box::new(stream) as Box<dyn Duplex>).boxed()
}

fn secured(transport: Boxed<Box<dyn Duplex>>, security: Security) -> Connections {
    transport.upgrade(Version::V1).authenticate(security).multiplex(yamux::Config::default()).boxed()
}

fn either(first: Connections, second: Connections) -> Connections {
    first.or_transport(second).map(|either, _| either.into_inner()).boxed()
}
