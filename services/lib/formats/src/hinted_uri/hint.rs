//! One `provider` value.

use std::fmt;

use percent_encoding::{percent_decode_str, utf8_percent_encode};
use url::Url;

use crate::{
    Result,
    address::{Address, ESCAPED_IN_PATHS},
    error::{check_length, quote, refuse},
};

/// Room for a presigned URL, escaped.
const MAX_BYTES: usize = 8 << 10;

/// The retrieval protocols that a hint can name.
pub mod tag {
    /// A trustless gateway with raw blocks and CARs.
    pub const GATEWAY: &str = "tgw-v1";
    /// A trustless gateway with raw blocks.
    pub const GATEWAY_RAW: &str = "tgw-v1-raw";
    /// A trustless gateway with CARs.
    pub const GATEWAY_CAR: &str = "tgw-v1-car";
    /// One URL whose body hashes to the CID.
    pub const OCTETS: &str = "octets";
    /// A host with `/.well-known/rasl/{cid}`.
    pub const RASL: &str = "rasl";
    /// Bitswap over libp2p.
    pub const BITSWAP: &str = "bitswap-v1.2.0";
}

/// Who may see a hint.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Placement {
    /// After `?`: the link's gateway too.
    Query,
    /// After `#`: only the client.
    Fragment,
}

/// Where content may be had, and by which protocols.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hint {
    /// Where it stands in the link.
    pub placement: Placement,
    address: Address,
    tags: Vec<String>,
    /// Kept if the hint was written so, since a multiaddr has no place for a query or a final slash.
    url: Option<Url>,
}

impl Hint {
    /// Reads a multiaddr with any `/tag/…` components, or an HTTP URL. Either may be percent-escaped as a whole.
    pub fn parse(value: &str, placement: Placement) -> Result<Self> {
        check_length("the hint", value.len(), MAX_BYTES)?;
        let value = value.trim();
        // In a plain hint, `%2F` belongs to its `http-path`. Only if it was escaped in turn does that read `%252F`.
        let is_escaped_twice = value.starts_with('/') && (value.contains("%252F") || value.contains("%252f"));
        match Self::parse_plain(value, placement) {
            Ok(hint) if !is_escaped_twice => Ok(hint),
            _ => Self::parse_plain(&percent_decode_str(value).decode_utf8_lossy(), placement),
        }
    }

    fn parse_plain(value: &str, placement: Placement) -> Result<Self> {
        if value.starts_with('/') {
            let (address, tags) = Address::parse_tagged(value)?;
            return Ok(Self { placement, address, tags, url: None });
        }
        let Ok(mut url) = Url::parse(value) else {
            refuse!("{} is neither a multiaddr, which starts with a slash, nor an HTTP URL", quote(value));
        };
        url.set_fragment(None);
        check_length("the hint's URL", url.as_str().len(), MAX_BYTES / 3)?;
        Ok(Self { placement, address: Address::from_url(&url)?, tags: vec![tag::OCTETS.into()], url: Some(url) })
    }

    /// A hint in the query, with tags from [`tag`].
    pub fn new(address: Address, tags: &[&'static str]) -> Self {
        Self { placement: Placement::Query, address, tags: tags.iter().map(|&tag| tag.into()).collect(), url: None }
    }

    /// The multiaddr without its tags.
    pub fn address(&self) -> &Address {
        &self.address
    }

    /// The protocols that it names, known or not.
    pub fn tags(&self) -> &[String] {
        &self.tags
    }

    /// Where to send requests, if it is HTTP.
    pub fn url(&self) -> Option<Url> {
        self.url.clone().or_else(|| self.address.http_url())
    }

    /// Plain where that reads back the same, and otherwise escaped.
    pub(super) fn to_parameter(&self) -> String {
        let plain = self.to_string();
        let reads_back = !plain.contains(['&', '#']) && Self::parse(&plain, self.placement).as_ref() == Ok(self);
        if reads_back { plain } else { utf8_percent_encode(&plain, ESCAPED_IN_PATHS).to_string() }
    }
}

impl fmt::Display for Hint {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        if let Some(url) = &self.url {
            return formatter.write_str(url.as_str());
        }
        formatter.write_str(self.address.text().trim_end_matches('/'))?;
        self.tags.iter().try_for_each(|tag| write!(formatter, "/tag/{tag}"))
    }
}
