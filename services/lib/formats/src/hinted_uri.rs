//! Provider-hinted URIs: a CID, a path within it, and hints at who serves it.
//!
//! ```
//! use waypost_formats::hinted_uri::HintedUri;
//!
//! let uri = HintedUri::parse("ipfs://bafkqaaa?provider=/dns/example.com/tcp/443/https/tag/tgw-v1")?;
//! assert_eq!(uri.hints[0].address().text(), "/dns/example.com/tcp/443/https");
//! assert_eq!(uri.hints[0].tags(), ["tgw-v1"]);
//! # Ok::<(), waypost_formats::Error>(())
//! ```

mod hint;
mod locate;

use std::fmt;

pub use hint::{Hint, Placement, tag};
use percent_encoding::utf8_percent_encode;
use url::Url;

use crate::{
    Cid, Result,
    address::ESCAPED_IN_PATHS,
    error::{check_length, refuse},
    text::excerpt,
};

/// The longest URI.
pub const MAX_BYTES: usize = 64 << 10;
/// The most hints kept. Any more are reported as ignored.
pub const MAX_HINTS: usize = 64;

const MAX_DNS_LABEL_BYTES: usize = 63;

/// A link to content.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HintedUri {
    /// The root of the content.
    pub cid: Cid,
    /// The names that lead from the root to what is meant, unescaped.
    pub path: Vec<String>,
    /// Where the CID stands.
    pub form: Form,
    /// The valid hints: those of the query, then those of the fragment.
    pub hints: Vec<Hint>,
    /// The others. They are not printed.
    pub ignored: Vec<Ignored>,
}

/// The three ways to write a link. A gateway is given as its origin.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Form {
    /// `ipfs://CID`
    Native,
    /// `https://GATEWAY/ipfs/CID`
    Path(Url),
    /// `https://CID.ipfs.GATEWAY`
    Subdomain(Url),
}

/// A `provider` value that is of no use.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Ignored {
    /// The start of the value, safe to show.
    pub value: String,
    /// What is wrong with it.
    pub reason: String,
}

impl HintedUri {
    /// `ipfs://CID`, with no hints.
    pub fn new(cid: Cid) -> Self {
        Self { cid, path: Vec::new(), form: Form::Native, hints: Vec::new(), ignored: Vec::new() }
    }

    /// Reads any of the three forms, as people paste them. `CID/path` and `/ipfs/CID/path` count as `ipfs://`.
    pub fn parse(pasted: &str) -> Result<Self> {
        check_length("the URI", pasted.len(), MAX_BYTES)?;
        let text: String = pasted.split(['\r', '\n']).map(|line| line.trim_matches(is_padding)).collect();
        let text = unwrap(&text);
        let (text, fragment) = text.split_once('#').unwrap_or((text, ""));
        let (location, query) = text.split_once('?').unwrap_or((text, ""));
        let mut uri = locate::content(location.trim_end())?;
        uri.add_hints(query, Placement::Query);
        uri.add_hints(fragment, Placement::Fragment);
        Ok(uri)
    }

    /// Adds the `provider` values among parameters that are joined by `&`.
    pub fn add_hints(&mut self, parameters: &str, placement: Placement) {
        let parameters = parameters.split('&').map(|parameter| parameter.trim().trim_start_matches("amp;"));
        for value in parameters.filter_map(|parameter| parameter.strip_prefix("provider=")) {
            let reason = match Hint::parse(value, placement) {
                Ok(hint) if self.hints.len() < MAX_HINTS => {
                    self.hints.push(hint);
                    continue;
                }
                Ok(_) => format!("only the first {MAX_HINTS} hints are used"),
                Err(error) => error.to_string(),
            };
            self.ignored.push(Ignored { value: excerpt(value, 200), reason });
        }
    }

    /// The same link in another form. It fails if that form cannot say the same thing.
    pub fn in_form(mut self, form: Form) -> Result<Self> {
        if let Form::Subdomain(gateway) = &form {
            if gateway.domain().is_none() {
                refuse!("the subdomain form needs a gateway with a name, not an IP address; use the path form");
            }
            // Host names ignore case, which version 0 cannot.
            self.cid = Cid::new_v1(self.cid.codec(), *self.cid.hash());
            if label(&self.cid).len() > MAX_DNS_LABEL_BYTES {
                refuse!("{} is too long for a host name; use the path form", self.cid);
            }
        }
        self.form = form;
        Self::parse(&self.to_string())?;
        Ok(self)
    }

    /// The origin of the gateway that the link itself names.
    pub fn gateway(&self) -> Option<&Url> {
        match &self.form {
            Form::Native => None,
            Form::Path(gateway) | Form::Subdomain(gateway) => Some(gateway),
        }
    }

    /// The path with a slash before each name, unescaped. Empty for the root.
    pub fn path_text(&self) -> String {
        self.path.iter().flat_map(|name| ["/", name]).collect()
    }

    /// The hints of one placement, as `provider=…&provider=…`.
    pub fn parameters(&self, placement: Placement) -> String {
        let hints = self.hints.iter().filter(|hint| hint.placement == placement);
        Vec::from_iter(hints.map(|hint| format!("provider={}", hint.to_parameter()))).join("&")
    }
}

impl fmt::Display for HintedUri {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match &self.form {
            Form::Native => write!(formatter, "ipfs://{}", self.cid)?,
            Form::Path(gateway) => write!(formatter, "{}/ipfs/{}", gateway.origin().ascii_serialization(), self.cid)?,
            Form::Subdomain(gateway) => {
                let origin = gateway.origin().ascii_serialization();
                formatter.write_str(&origin.replacen("://", &format!("://{}.ipfs.", label(&self.cid)), 1))?;
            }
        }
        for name in &self.path {
            write!(formatter, "/{}", utf8_percent_encode(name, ESCAPED_IN_PATHS))?;
        }
        for (mark, placement) in [('?', Placement::Query), ('#', Placement::Fragment)] {
            let parameters = self.parameters(placement);
            if !parameters.is_empty() {
                write!(formatter, "{mark}{parameters}")?;
            }
        }
        Ok(())
    }
}

impl std::str::FromStr for HintedUri {
    type Err = crate::Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse(text)
    }
}

/// Base32 where it fits in a host name, and otherwise the shorter base36.
fn label(cid: &Cid) -> String {
    let bytes = Cid::new_v1(cid.codec(), *cid.hash()).to_bytes();
    let base32 = multibase::encode(multibase::Base::Base32Lower, &bytes);
    if base32.len() <= MAX_DNS_LABEL_BYTES { base32 } else { multibase::encode(multibase::Base::Base36Lower, bytes) }
}

fn is_padding(character: char) -> bool {
    character.is_whitespace() || matches!(character, '\u{feff}' | '\u{200b}'..='\u{200f}')
}

/// Takes off the brackets or quotes that mail and chat put around a link.
fn unwrap(text: &str) -> &str {
    let pairs = [('<', '>'), ('"', '"'), ('\'', '\''), ('`', '`'), ('“', '”')];
    pairs.iter().find_map(|&(open, close)| text.strip_prefix(open)?.strip_suffix(close)).unwrap_or(text).trim()
}
