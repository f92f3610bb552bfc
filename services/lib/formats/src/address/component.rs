//! Single components of a multiaddr, in text and in binary.

use std::iter;

use multiaddr::Protocol;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use unsigned_varint::decode;
use url::Host;

use crate::{
    Error, Result,
    error::{quote, refuse},
    multihash, peer,
};

/// The private code under which go-libipni wrote paths before `http-path` existed.
const HTTPATH_CODE: u64 = 0x30_0200;

pub(crate) const ESCAPED_IN_PATHS: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~');

/// Whether a protocol takes a value. None unless both Go and JS know it and read it alike, which rules out `unix`,
/// the `-star` transports and Parity's WebSocket paths.
fn takes_value(name: &str) -> Option<bool> {
    match name {
        "ip4" | "ip6" | "ip6zone" | "ipcidr" | "dns" | "dns4" | "dns6" | "dnsaddr" | "tcp" | "udp" | "dccp"
        | "sctp" | "p2p" | "ipfs" | "sni" | "certhash" | "http-path" | "httpath" | "onion" | "onion3" | "garlic32"
        | "garlic64" | "memory" => Some(true),
        "tls" | "noise" | "quic" | "quic-v1" | "webtransport" | "ws" | "wss" | "http" | "https" | "webrtc"
        | "webrtc-direct" | "p2p-webrtc-direct" | "p2p-circuit" | "udt" | "utp" => Some(false),
        _ => None,
    }
}

/// The name and value of each component of text that starts with a slash.
pub(super) fn split(text: &str) -> impl Iterator<Item = (&str, Option<&str>)> {
    let mut parts = text.split('/').skip(1);
    iter::from_fn(move || {
        let name = parts.next()?;
        Some((name, if takes_value(name) == Some(true) { parts.next() } else { None }))
    })
}

pub(super) fn parse(name: &str, value: Option<&str>) -> Result<Protocol<'static>> {
    let value = match (takes_value(name), value) {
        (None, _) => return Err(Error::UnknownProtocol(quote(name))),
        (Some(true), None | Some("")) => refuse!("/{name} in a multiaddr must be followed by a value"),
        (Some(_), value) => value.unwrap_or_default(),
    };
    let component = match name {
        _ if !is_portable(name, value) => None,
        // The library knows neither the CID form of a peer ID nor `httpath`.
        "p2p" | "ipfs" => peer::parse(value).ok().map(Protocol::P2p),
        "httpath" => Protocol::from_str_parts(["http-path", value].into_iter()).ok(),
        _ => Protocol::from_str_parts([name, value].into_iter()).ok(),
    };
    let component = component.map(Protocol::acquire);
    component.ok_or_else(|| Error::Invalid(format!("{} is not a valid value for /{name}", quote(value))))
}

/// False for values that the `multiaddr` crate would take, but Go or JS would not, or that are no host name.
fn is_portable(name: &str, value: &str) -> bool {
    match name {
        "tcp" | "udp" | "dccp" | "sctp" | "ipcidr" | "memory" => value == "0" || !value.starts_with(['0', '+']),
        "dns" | "dns4" | "dns6" | "dnsaddr" | "sni" => is_host_name(value),
        "p2p" | "ipfs" => value.starts_with(['1', 'Q', 'b', 'k', 'z']),
        "certhash" => {
            value.starts_with(['u', 'm', 'b', 'f', 'k', 'z'])
                && multibase::decode(value).is_ok_and(|(_, bytes)| multihash::split(&bytes).is_some())
        }
        "http-path" | "httpath" => {
            value.split('%').skip(1).all(|rest| rest.get(..2).is_some_and(|digits| hex::decode(digits).is_ok()))
        }
        "garlic32" => value.len() != 55 && !value.contains(char::is_uppercase),
        "garlic64" => value.len().is_multiple_of(4) && !value.contains('+'),
        _ => true,
    }
}

fn is_host_name(name: &str) -> bool {
    name.len() <= 254
        && name.chars().all(|character| character.is_alphanumeric() || matches!(character, '-' | '_' | '.'))
        && !name.strip_suffix('.').unwrap_or(name).split('.').any(str::is_empty)
        && Host::parse(name).is_ok()
}

pub(super) fn write(text: &mut String, name: &str, value: Option<&str>) {
    match (name, value) {
        // Go reads a plus sign as itself under the old name, and as a space under the new.
        ("httpath", Some(path)) => text.extend(["/http-path/", &path.replace('+', "%2B")]),
        (_, Some(value)) => text.extend(["/", name, "/", value]),
        (_, None) => text.extend(["/", name]),
    }
}

/// Appends the text of the first binary component, and returns the bytes after it.
pub(super) fn read_binary<'a>(bytes: &'a [u8], text: &mut String) -> Result<&'a [u8]> {
    if let Ok((HTTPATH_CODE, rest)) = decode::u64(bytes) {
        let split = decode::usize(rest).ok().and_then(|(length, rest)| rest.split_at_checked(length));
        let Some((Ok(path), rest)) = split.map(|(path, rest)| (str::from_utf8(path), rest)) else {
            refuse!("the /httpath of a binary multiaddr is cut short or is not text");
        };
        text.extend(["/httpath/", single_value(path)?]);
        return Ok(rest);
    }
    let (component, rest) = Protocol::from_bytes(bytes).map_err(|cause| match cause {
        multiaddr::Error::UnknownProtocolId(code) => Error::UnknownProtocol(format!("with code {code:#x}")),
        cause => Error::because("the bytes are not a binary multiaddr", cause),
    })?;
    match &component {
        Protocol::HttpPath(path) => {
            text.push_str("/http-path/");
            text.extend(utf8_percent_encode(path, ESCAPED_IN_PATHS));
        }
        Protocol::Dns(value)
        | Protocol::Dns4(value)
        | Protocol::Dns6(value)
        | Protocol::Dnsaddr(value)
        | Protocol::Sni(value)
        | Protocol::Ip6zone(value) => text.extend(["/", component.tag(), "/", single_value(value)?]),
        _ => text.push_str(&component.to_string()),
    }
    Ok(rest)
}

/// A slash inside a binary value would turn into further components in text.
fn single_value(value: &str) -> Result<&str> {
    if value.contains('/') {
        refuse!("the multiaddr value {} holds a slash", quote(value));
    }
    Ok(value)
}

pub(super) fn host(component: &Protocol<'_>) -> Option<Host> {
    match component {
        Protocol::Ip4(ip) => Some(Host::Ipv4(*ip)),
        Protocol::Ip6(ip) => Some(Host::Ipv6(*ip)),
        Protocol::Dns(name) | Protocol::Dns4(name) | Protocol::Dns6(name) | Protocol::Dnsaddr(name) => {
            Host::parse(name).ok()
        }
        _ => None,
    }
}
