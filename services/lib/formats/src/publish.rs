//! What an IPNI publisher writes: entry chunks, advertisements, the signed head and announces.

use base64::{Engine, engine::general_purpose::STANDARD_NO_PAD};
use cid::multihash::Multihash;
use serde::Serialize;
use sha2::{Digest, Sha256};

use crate::{
    Cid, Error, Keypair, PeerId, Result,
    address::Address,
    advertisement::{MAX_CONTEXT_ID_BYTES, MAX_METADATA_BYTES},
    envelope::Envelope,
    error::check_length,
    multihash::SHA2_256,
};

/// As many multihashes as other publishers put in a chunk, which makes about 1 MB.
pub const ENTRIES_PER_CHUNK: usize = 16_384;

const DAG_JSON: u64 = 0x0129;

/// A block of a chain, in dag-json.
#[derive(Clone, Debug)]
pub struct Block {
    /// Its name.
    pub cid: Cid,
    /// Its bytes.
    pub data: Vec<u8>,
}

/// An advertisement that has yet to be signed. Its provider is whoever signs it.
#[derive(Clone, Debug)]
pub struct Draft<'a> {
    /// The head so far.
    pub previous: Option<Cid>,
    /// Where the provider serves all its content.
    pub addresses: &'a [Address],
    /// The first chunk, or [`crate::advertisement::no_entries`].
    pub entries: Cid,
    /// Names the set of entries.
    pub context_id: &'a [u8],
    /// See [`crate::metadata`].
    pub metadata: &'a [u8],
    /// Whether the context is withdrawn.
    pub is_removal: bool,
}

impl Draft<'_> {
    /// The signed advertisement.
    pub fn sign(&self, key: &Keypair) -> Result<Block> {
        // Fields are in the bytewise order that dag-json asks for.
        #[derive(Serialize)]
        #[serde(rename_all = "PascalCase")]
        struct Advertisement<'a> {
            addresses: Vec<&'a str>,
            #[serde(rename = "ContextID")]
            context_id: Slash<Bytes>,
            entries: Slash<String>,
            is_rm: bool,
            metadata: Slash<Bytes>,
            #[serde(rename = "PreviousID", skip_serializing_if = "Option::is_none")]
            previous: Option<Slash<String>>,
            provider: String,
            signature: Slash<Bytes>,
        }
        check_length("ContextID", self.context_id.len(), MAX_CONTEXT_ID_BYTES)?;
        check_length("Metadata", self.metadata.len(), MAX_METADATA_BYTES)?;
        let provider = key.public().to_peer_id().to_base58();
        let addresses = Vec::from_iter(self.addresses.iter().map(Address::text));

        let mut body = Sha256::new();
        self.previous.iter().chain([&self.entries]).for_each(|link| body.update(link.to_bytes()));
        body.update(&provider);
        body.update(addresses.concat());
        body.update(self.metadata);
        body.update([u8::from(self.is_removal)]);
        let payload = [&[0x12, 0x20], body.finalize().as_slice()].concat();

        block(&Advertisement {
            addresses,
            context_id: bytes(self.context_id),
            entries: link(&self.entries),
            is_rm: self.is_removal,
            metadata: bytes(self.metadata),
            previous: self.previous.as_ref().map(link),
            provider,
            signature: bytes(&Envelope::seal(key, "indexer", b"/indexer/ingest/adSignature", payload)?),
        })
    }
}

/// One chunk of an advertisement's entries: the multihashes of these CIDs.
pub fn entry_chunk(cids: &[Cid], next: Option<Cid>) -> Result<Block> {
    #[derive(Serialize)]
    #[serde(rename_all = "PascalCase")]
    struct Chunk {
        entries: Vec<Slash<Bytes>>,
        #[serde(skip_serializing_if = "Option::is_none")]
        next: Option<Slash<String>>,
    }
    let entries = cids.iter().map(|cid| bytes(&cid.hash().to_bytes())).collect();
    block(&Chunk { entries, next: next.as_ref().map(link) })
}

/// The body of `/ipni/v1/ad/head`.
pub fn signed_head(head: &Cid, key: &Keypair) -> Result<Vec<u8>> {
    #[derive(Serialize)]
    struct Head {
        head: Slash<String>,
        pubkey: Slash<Bytes>,
        sig: Slash<Bytes>,
    }
    let signature = key.sign(&head.to_bytes()).map_err(|cause| Error::because("cannot sign the head", cause))?;
    let head = Head { head: link(head), pubkey: bytes(&key.public().encode_protobuf()), sig: bytes(&signature) };
    Ok(block(&head)?.data)
}

/// The body of `PUT /announce`, in CBOR, which every indexer reads.
pub fn announce(head: &Cid, publisher: PeerId, address: &Address) -> Result<Vec<u8>> {
    let addresses = vec![Address::parse(&format!("{}/p2p/{publisher}", address.text().trim_end_matches('/')))?];
    crate::announce::Message { head: *head, addresses, original_peer: None }.to_cbor()
}

/// How dag-json marks links and bytes.
#[derive(Serialize)]
struct Slash<T> {
    #[serde(rename = "/")]
    value: T,
}

#[derive(Serialize)]
struct Bytes {
    bytes: String,
}

fn link(cid: &Cid) -> Slash<String> {
    Slash { value: cid.to_string() }
}

fn bytes(bytes: &[u8]) -> Slash<Bytes> {
    Slash { value: Bytes { bytes: STANDARD_NO_PAD.encode(bytes) } }
}

fn block(value: &impl Serialize) -> Result<Block> {
    let data = serde_json::to_vec(value).map_err(|cause| Error::because("cannot write the block", cause))?;
    let hash = Multihash::wrap(SHA2_256, &Sha256::digest(&data)).expect("32 bytes fit in a multihash");
    Ok(Block { cid: Cid::new_v1(DAG_JSON, hash), data })
}
