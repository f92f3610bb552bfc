//! Offers both TLS and Noise. libp2p has this choice only inside a builder that leaves no room for the guard.

use std::io;

use futures::{AsyncRead, AsyncWrite, FutureExt, TryFutureExt, future::BoxFuture};
use libp2p::{
    PeerId,
    core::upgrade::{InboundConnectionUpgrade, OutboundConnectionUpgrade, UpgradeInfo},
    identity::Keypair,
    noise, tls,
};

const TLS: &str = "/tls/1.0.0";
const NOISE: &str = "/noise";

pub(super) trait Duplex: AsyncRead + AsyncWrite + Send + Unpin + 'static {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin + 'static> Duplex for T {}

type Secured = (PeerId, Box<dyn Duplex>);
type Handshake = BoxFuture<'static, io::Result<Secured>>;

#[derive(Clone)]
pub(super) struct Security {
    tls: tls::Config,
    noise: noise::Config,
}

impl Security {
    pub(super) fn new(key: &Keypair) -> anyhow::Result<Self> {
        Ok(Self { tls: tls::Config::new(key)?, noise: noise::Config::new(key)? })
    }
}

impl UpgradeInfo for Security {
    type Info = &'static str;
    type InfoIter = [&'static str; 2];

    fn protocol_info(&self) -> Self::InfoIter {
        [TLS, NOISE]
    }
}

impl<C: Duplex> InboundConnectionUpgrade<C> for Security {
    type Output = Secured;
    type Error = io::Error;
    type Future = Handshake;

    fn upgrade_inbound(self, connection: C, chosen: &'static str) -> Handshake {
        match chosen {
            TLS => erased(self.tls.upgrade_inbound(connection, chosen)),
            _ => erased(self.noise.upgrade_inbound(connection, chosen)),
        }
    }
}

impl<C: Duplex> OutboundConnectionUpgrade<C> for Security {
    type Output = Secured;
    type Error = io::Error;
    type Future = Handshake;

    fn upgrade_outbound(self, connection: C, chosen: &'static str) -> Handshake {
        match chosen {
            TLS => erased(self.tls.upgrade_outbound(connection, chosen)),
            _ => erased(self.noise.upgrade_outbound(connection, chosen)),
        }
    }
}

fn erased<S: Duplex, E: std::error::Error + Send + Sync + 'static>(
    handshake: impl Future<Output = Result<(PeerId, S), E>> + Send + 'static,
) -> Handshake {
    handshake.map_ok(|(peer, stream)| (peer, Box::new(stream) as _)).map_err(io::Error::other).boxed()
}
