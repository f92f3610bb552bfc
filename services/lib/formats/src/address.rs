//! Multiaddrs, held to what both go-multiaddr and js-multiaddr can read.
//!
//! One address that a client cannot parse costs it the whole record, so this is stricter than the `multiaddr` crate.

mod component;
mod convert;
mod http;

use std::{fmt, net::IpAddr};

pub(crate) use component::ESCAPED_IN_PATHS;
use multiaddr::Protocol;
use url::{Host, Url};

use crate::{
    Error, PeerId, Result,
    error::{check_length, push_within, quote, refuse},
};

/// The longest address, as text.
pub const MAX_TEXT_BYTES: usize = 1024;
/// The most addresses in one list, wherever it appears.
pub const MAX_PER_LIST: usize = 256;

/// A valid multiaddr, with the text that it arrived in.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Address {
    text: String,
    components: Vec<Protocol<'static>>,
}

impl Address {
    /// Reads the text form.
    pub fn parse(sent: &str) -> Result<Self> {
        check_length("the address", sent.len(), MAX_TEXT_BYTES)?;
        if sent.chars().any(|character| character.is_control() || character.is_whitespace()) {
            refuse!("the address {} holds a space or a control character", quote(sent));
        }
        let trimmed = sent.trim_end_matches('/');
        if !trimmed.starts_with('/') {
            refuse!("{} is not a multiaddr, such as /dns/example.com/tcp/443/https", quote(sent));
        }
        let mut address = Self { text: String::with_capacity(sent.len()), components: Vec::new() };
        for (name, value) in component::split(trimmed) {
            address.components.push(component::parse(name, value)?);
            component::write(&mut address.text, name, value);
        }
        address.text.push_str(&sent[trimmed.len()..]);
        // Rewriting may lengthen the text, which must stay readable here.
        check_length("the address", address.text.len(), MAX_TEXT_BYTES)?;
        Ok(address)
    }

    /// Reads the binary form.
    pub fn from_bytes(mut bytes: &[u8]) -> Result<Self> {
        check_length("the address", bytes.len(), MAX_TEXT_BYTES)?;
        let mut text = String::new();
        while !bytes.is_empty() {
            bytes = component::read_binary(bytes, &mut text)?;
        }
        Self::parse(&text)
    }

    /// The address as it was sent, except that the obsolete `/httpath/` reads `/http-path/`.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// Whether this says where to listen, not where to connect: `0.0.0.0`, `::` or port 0.
    pub fn is_wildcard(&self) -> bool {
        self.components.iter().any(|component| matches!(component, Protocol::Tcp(0) | Protocol::Udp(0)))
            || self.hosts().any(|host| ip_of(&host).is_some_and(|ip| ip.to_canonical().is_unspecified()))
    }

    /// Whether it has an `http` or `https` component.
    pub fn is_http(&self) -> bool {
        self.components.iter().any(|component| matches!(component, Protocol::Http | Protocol::Https))
    }

    /// The URL of an HTTP address, with its `http-path`. None if it is not HTTP over plain TCP to one host.
    ///
    /// The URL's host is the one that is dialled: an `sni` component does not replace it.
    pub fn http_url(&self) -> Option<Url> {
        http::url(&self.components)
    }

    /// The name of each component in order, with `ipfs` spelled `p2p`.
    pub fn component_names(&self) -> impl Iterator<Item = &str> {
        component_names(&self.text)
    }

    /// Takes off a final `/p2p/…`, and returns that peer and what is left, if anything is.
    pub fn split_peer(&self) -> Option<(PeerId, Option<Self>)> {
        let (Protocol::P2p(peer), transport) = self.components.split_last()? else { return None };
        let text = self.text.trim_end_matches('/').rsplitn(3, '/').nth(2)?;
        Some((*peer, (!transport.is_empty()).then(|| Self { text: text.to_owned(), components: transport.to_vec() })))
    }

    /// Every IP address and DNS name in it. A name that resolvers read as a number, such as `127.1`, is an address.
    pub(crate) fn hosts(&self) -> impl Iterator<Item = Host> {
        self.components.iter().filter_map(component::host)
    }
}

impl fmt::Display for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.text)
    }
}

impl std::str::FromStr for Address {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse(text)
    }
}

/// [`Address::component_names`] for text that is known to be valid. It decodes no values, so it is cheap.
pub fn component_names(text: &str) -> impl Iterator<Item = &str> {
    component::split(text.trim_end_matches('/')).map(|(name, _)| if name == "ipfs" { "p2p" } else { name })
}

pub(crate) fn ip_of(host: &Host) -> Option<IpAddr> {
    match host {
        Host::Ipv4(ip) => Some((*ip).into()),
        Host::Ipv6(ip) => Some((*ip).into()),
        Host::Domain(_) => None,
    }
}

pub(crate) fn push_address<T>(list: &mut Vec<T>, address: T) -> Result<()> {
    push_within(list, address, "addresses in one list", MAX_PER_LIST)
}
