//! IPNI advertisements: the links of a publisher's chain.

mod decode;
mod signature;

use cid::multihash::Multihash;
use serde::Deserialize;

use crate::{Cid, PublicKey, Result, block, dag::Codec, multihash::SHA2_256};

/// The longest `ContextID`.
pub const MAX_CONTEXT_ID_BYTES: usize = 64;
/// The longest `Metadata`, of an advertisement or of an extended provider.
pub const MAX_METADATA_BYTES: usize = 1024;
/// The most extended providers in one advertisement.
pub const MAX_EXTENDED_PROVIDERS: usize = 1024;

/// One change to what a provider offers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Advertisement {
    /// The advertisement before this one; none for the first.
    pub previous: Option<Cid>,
    /// The provider's peer ID as written, which is what was signed. It may be in base58 or CID form, or neither.
    pub provider: String,
    /// Retrieval addresses as written, not validated.
    pub addresses: Vec<String>,
    /// The first entries block, or [`no_entries`].
    pub entries: Cid,
    /// Names the set of entries that this adds to, updates or removes. The signature does not cover it.
    pub context_id: Vec<u8>,
    /// How to retrieve the content: see [`crate::metadata`].
    pub metadata: Vec<u8>,
    /// Whether the context is removed.
    pub is_removal: bool,
    /// None also where the specification says to ignore the field.
    pub extended: Option<ExtendedProviders>,
    signature: Vec<u8>,
}

/// Other peers that serve the same content.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ExtendedProviders {
    /// Whether this context's list hides the list for the whole chain.
    pub overrides: bool,
    /// The list. Unless it is empty, it includes the main provider.
    pub providers: Vec<ExtendedProvider>,
}

/// One member of [`ExtendedProviders`].
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ExtendedProvider {
    /// The peer ID as written.
    pub id: String,
    /// Retrieval addresses as written, not validated.
    pub addresses: Vec<String>,
    /// Empty to use the context's.
    pub metadata: Vec<u8>,
    signature: Vec<u8>,
}

impl Advertisement {
    /// Reads a block in the codec that its CID names. It checks neither the hash nor the signature.
    pub fn decode(cid: &Cid, data: &[u8]) -> Result<Self> {
        decode::advertisement(Codec::of(cid)?, data)
    }

    /// Checks the signature and those of all extended providers, and returns the key of the signer. The caller must
    /// judge whether that peer may speak for the provider.
    pub fn verify(&self) -> Result<PublicKey> {
        signature::verify(self)
    }

    /// Whether `entries` links to a block, and is not the marker for none.
    pub fn has_entries(&self) -> bool {
        self.entries != no_entries()
    }
}

/// The link that stands for no entries, and is never fetched: the raw codec, and half the SHA-256 of nothing.
pub fn no_entries() -> Cid {
    let digest = 0xe3b0c44298fc1c149afbf4c8996fb924_u128.to_be_bytes();
    Cid::new_v1(0x55, Multihash::wrap(SHA2_256, &digest).expect("16 bytes fit in a multihash"))
}

/// Finds `PreviousID` whatever else is wrong with the block, so that a chain can be followed past it.
pub fn previous_link(cid: &Cid, data: &[u8]) -> Option<Cid> {
    #[derive(Deserialize)]
    struct Linked<Link> {
        #[serde(rename = "PreviousID")]
        previous: Link,
    }
    #[derive(Deserialize)]
    struct JsonLink {
        #[serde(rename = "/")]
        cid: String,
    }
    // Both decoders skip other fields in bounded stack space.
    match Codec::of(cid).ok()? {
        Codec::Json => block::parse_cid(&serde_json::from_slice::<Linked<JsonLink>>(data).ok()?.previous.cid).ok(),
        Codec::Cbor => Some(serde_ipld_dagcbor::from_slice::<Linked<Cid>>(data).ok()?.previous),
    }
}
