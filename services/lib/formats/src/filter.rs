//! The `filter-protocols` and `filter-addrs` parameters of Delegated Routing (IPIP-484), read as boxo reads them.

use crate::{Result, address::component_names, error::check_length};

/// The longest value of either parameter.
pub const MAX_BYTES: usize = 1024;

/// The term that asks for records whose protocols or addresses are not known.
const UNKNOWN: &str = "unknown";

/// Which records and addresses a client wants. The default keeps everything.
#[derive(Clone, Debug, Default)]
pub struct Filter {
    protocols: Terms,
    addresses: Terms,
}

/// Comma-separated terms in lower case. Empty means no filter.
#[derive(Clone, Debug, Default)]
struct Terms(String);

impl Filter {
    /// Reads a URL's query, without the `?`. Of a repeated parameter, the first counts.
    pub fn from_query(query: &str) -> Result<Self> {
        Ok(Self { protocols: Terms::read(query, "filter-protocols")?, addresses: Terms::read(query, "filter-addrs")? })
    }

    /// Whether to keep a record that lists these protocols.
    pub fn keeps_protocols<'a>(&self, protocols: impl IntoIterator<Item = &'a str>) -> bool {
        if self.protocols.0.is_empty() {
            return true;
        }
        let mut protocols = protocols.into_iter().peekable();
        match protocols.peek() {
            None => self.protocols.iter().any(|term| term == UNKNOWN),
            Some(_) => protocols.any(|name| self.protocols.iter().any(|term| term.eq_ignore_ascii_case(name))),
        }
    }

    /// Removes the addresses that were not asked for, and returns whether to keep their record.
    pub fn retain_addresses(&self, addresses: &mut Vec<String>) -> bool {
        if self.addresses.0.is_empty() {
            return true;
        }
        if addresses.is_empty() {
            return self.addresses.iter().any(|term| term == UNKNOWN);
        }
        addresses.retain(|address| self.keeps_address(address));
        !addresses.is_empty()
    }

    fn keeps_address(&self, address: &str) -> bool {
        let has = |term: &str| component_names(address).any(|name| name == term || (name, term) == ("p2p", "ipfs"));
        let mut wanted = self.addresses.iter().filter(|term| !term.starts_with('!')).peekable();
        let mut unwanted = self.addresses.iter().filter_map(|term| term.strip_prefix('!'));
        !unwanted.any(has) && (wanted.peek().is_none() || wanted.any(has))
    }
}

impl Terms {
    fn read(query: &str, parameter: &'static str) -> Result<Self> {
        let mut pairs = url::form_urlencoded::parse(query.as_bytes());
        let Some((_, value)) = pairs.find(|(name, _)| name == parameter) else { return Ok(Self::default()) };
        check_length(parameter, value.len(), MAX_BYTES)?;
        Ok(Self(value.to_lowercase()))
    }

    fn iter(&self) -> impl Iterator<Item = &str> {
        self.0.split(',')
    }
}
