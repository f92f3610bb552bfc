//! Decides where a connection may go. It sits below name resolution, so it judges the IP address that is dialled.

use std::{
    io,
    net::IpAddr,
    pin::Pin,
    task::{Context, Poll},
};

use libp2p::{
    Multiaddr, Transport, TransportError,
    core::transport::{DialOpts, ListenerId, TransportEvent},
    multiaddr::Protocol,
};
use waypost_formats::network::Networks;

pub(super) struct Guarded<T>(pub T, pub Networks);

/// The first IP address in a multiaddr.
pub fn ip_of(address: &Multiaddr) -> Option<IpAddr> {
    ips(address).next()
}

fn ips(address: &Multiaddr) -> impl Iterator<Item = IpAddr> {
    address.iter().filter_map(|component| match component {
        Protocol::Ip4(ip) => Some(ip.into()),
        Protocol::Ip6(ip) => Some(ip.into()),
        _ => None,
    })
}

/// Every IP address counts, since transports differ on which of several they take.
pub(super) fn forbids(networks: &Networks, address: &Multiaddr) -> bool {
    ips(address).any(|ip| !networks.permits(ip))
}

impl<T: Transport + Unpin> Transport for Guarded<T> {
    type Output = T::Output;
    type Error = T::Error;
    type ListenerUpgrade = T::ListenerUpgrade;
    type Dial = T::Dial;

    fn dial(&mut self, address: Multiaddr, options: DialOpts) -> Result<T::Dial, TransportError<T::Error>> {
        if ip_of(&address).is_none() || forbids(&self.1, &address) {
            return Err(TransportError::MultiaddrNotSupported(address));
        }
        self.0.dial(address, options)
    }

    fn listen_on(&mut self, id: ListenerId, address: Multiaddr) -> Result<(), TransportError<T::Error>> {
        self.0.listen_on(id, address)
    }

    fn remove_listener(&mut self, id: ListenerId) -> bool {
        self.0.remove_listener(id)
    }

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<TransportEvent<T::ListenerUpgrade, T::Error>> {
        Pin::new(&mut self.0).poll(context)
    }
}

/// libp2p shares its TCP ports, so without this a second host on one port would silently take half of the callers.
pub(super) fn check_free(address: &Multiaddr) -> io::Result<()> {
    let port = address.iter().find_map(|part| if let Protocol::Tcp(port) = part { Some(port) } else { None });
    // A wildcard IPv6 probe would collide with our own IPv4 listeners, so all are probed before any is opened.
    ip_of(address).zip(port).map_or(Ok(()), |socket| std::net::TcpListener::bind(socket).map(drop))
}

#[test]
fn a_non_public_address_is_forbidden_wherever_it_stands() {
    let is_forbidden = |address: &str| forbids(&Networks::default(), &address.parse().unwrap());

    assert!(!is_forbidden("/ip4/12.34.56.78/tcp/1"));
    assert!(is_forbidden("/ip4/10.0.0.1/udp/1/quic-v1") && is_forbidden("/ip6/::ffff:127.0.0.1/tcp/1"));
    assert!(is_forbidden("/ip4/12.34.56.78/tcp/1/ip4/10.0.0.1/tcp/1"));
}
