//! Addresses from URLs and from tagged text, and to bytes.

use multiaddr::Multiaddr;
use percent_encoding::{percent_decode_str, utf8_percent_encode};
use url::{Host, Url};

use super::{Address, MAX_TEXT_BYTES, component};
use crate::{
    Result,
    error::{check_length, quote, refuse},
};

impl Address {
    /// The address of an HTTP URL. It leaves out the query.
    pub fn from_url(url: &Url) -> Result<Self> {
        let ("http" | "https", Some(host), Some(port)) = (url.scheme(), url.host(), url.port_or_known_default()) else {
            refuse!("only http and https URLs name a provider, not {}", quote(url.scheme()));
        };
        if !url.username().is_empty() || url.password().is_some() {
            refuse!("the URL of a provider cannot hold a user name or a password");
        }
        let host = match host {
            Host::Domain(name) => format!("/dns/{name}"),
            Host::Ipv4(ip) => format!("/ip4/{ip}"),
            Host::Ipv6(ip) => format!("/ip6/{ip}"),
        };
        let mut text = format!("{host}/tcp/{port}/{}", url.scheme());
        let path = percent_decode_str(url.path().trim_matches('/')).decode_utf8_lossy();
        if !path.is_empty() {
            text.push_str("/http-path/");
            text.extend(utf8_percent_encode(&path, component::ESCAPED_IN_PATHS));
        }
        Self::parse(&text)
    }

    /// Takes the `/tag/…` components out of text that starts with a slash, wherever they stand.
    pub(crate) fn parse_tagged(text: &str) -> Result<(Self, Vec<String>)> {
        check_length("the address", text.len(), MAX_TEXT_BYTES)?;
        let (mut rest, mut untagged, mut tags) = (text.trim_end_matches('/'), String::new(), Vec::new());
        // One component at a time, since a host or a path may be called "tag" too.
        while let Some((name, value)) = component::split(rest).next() {
            let value = if name == "tag" { rest.split('/').nth(2) } else { value };
            let (whole, after) = rest.split_at(1 + name.len() + value.map_or(0, |value| 1 + value.len()));
            match (name, value) {
                ("tag", Some(tag)) if is_tag(tag) => tags.push(tag.to_owned()),
                ("tag", _) => refuse!("/tag must be followed by the name of a protocol, such as tgw-v1"),
                _ => untagged.push_str(whole),
            }
            rest = after;
        }
        Ok((Self::parse(&untagged)?, tags))
    }

    /// The same address as the `multiaddr` crate holds it.
    pub fn to_multiaddr(&self) -> Multiaddr {
        self.components.iter().cloned().collect()
    }
}

fn is_tag(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._+".contains(&byte))
}
