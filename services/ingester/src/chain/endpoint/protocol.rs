//! What fetching a chain means, over either transport.

use bytes::Bytes;
use waypost_outbound::FetchError;

/// For a signed head or a discovery document. A head with the largest RSA key is under 4 KiB.
pub(super) const MAX_DOCUMENT_BYTES: usize = 64 << 10;

pub(super) const PROTOCOL: &str = "/ipni/v1/ad";
pub(super) const ACCEPT_JSON: (&str, &str) = ("accept", "application/json");

/// What a block is expected to be. Curio looks it up by this.
#[derive(Clone, Copy)]
pub(in crate::chain) enum Schema {
    Advertisement,
    Entries,
}

impl Schema {
    pub(super) fn header(self) -> (&'static str, &'static str) {
        let name = match self {
            Self::Advertisement => "Advertisement",
            Self::Entries => "EntryChunk",
        };
        ("ipni-cid-schema-type", name)
    }
}

pub(in crate::chain) enum Head {
    /// Its signature has yet to be checked.
    Signed(Bytes),
    /// A CID in text, which came over the publisher's own authenticated connection.
    Authenticated(Bytes),
}

/// Why nothing was fetched.
pub(in crate::chain) enum Miss {
    Publisher(FetchError),
    /// The `p2p` service failed.
    Ours(tonic::Status),
}

impl From<FetchError> for Miss {
    fn from(error: FetchError) -> Self {
        Self::Publisher(error)
    }
}

/// The chain's folder, by a libp2p discovery document.
pub(super) fn folder_in(document: &[u8]) -> Option<String> {
    let protocols: serde_json::Value = serde_json::from_slice(document).ok()?;
    Some(protocols[PROTOCOL]["path"].as_str()?.to_owned())
}
