//! Blocks and the CIDs that name them.

use sha2::{Digest, Sha256, Sha512};

use crate::{
    Cid, Error, Result,
    dag::Codec,
    error::{check_length, refuse},
    multihash::{self, IDENTITY, SHA2_256},
};

const SHA2_512: u64 = 0x13;
const BLAKE2B_256: u64 = 0xb220;

/// Go publishers of early 2022 cut SHA-256 to this length. Anything shorter could be forged.
const MIN_DIGEST_BYTES: usize = 16;

/// Checks that the bytes, as received, are the block that the CID names.
pub fn verify(cid: &Cid, data: &[u8]) -> Result<()> {
    let matches = HashFunction::of(cid)?.digest(data, cid.hash().digest().len()) == cid.hash().digest();
    if !matches {
        refuse!("the bytes received do not hash to {cid}");
    }
    Ok(())
}

/// The multihash of a block that came under a CID prefix, as in Bitswap and graphsync: its version, codec, hash
/// function and digest length. None if the prefix is malformed, or such a block cannot be verified.
pub fn multihash_under(mut prefix: &[u8], data: &[u8]) -> Option<Vec<u8>> {
    let mut numbers = [0; 4];
    for number in &mut numbers {
        (*number, prefix) = unsigned_varint::decode::u64(prefix).ok()?;
    }
    let (code, length) = (numbers[2], usize::try_from(numbers[3]).ok()?);
    let digest = HashFunction::named(code, length)?.digest(data, length);
    Some(cid::multihash::Multihash::<64>::wrap(code, &digest).ok()?.to_bytes())
}

/// Checks, before a block is fetched, that it could be verified.
pub fn check_hash(cid: &Cid) -> Result<()> {
    HashFunction::of(cid).map(drop)
}

/// Whether the CID names dag-json or dag-cbor, as that of an advertisement does.
pub fn has_chain_codec(cid: &Cid) -> bool {
    Codec::of(cid).is_ok()
}

/// Checks, before a block is fetched, that it could be verified and decoded.
pub fn check_supported(cid: &Cid) -> Result<()> {
    HashFunction::of(cid)?;
    Codec::of(cid).map(drop)
}

/// Reads the CID of a block from text. Unlike the `cid` crate it takes no path and no trailing bytes.
pub fn parse_cid(text: &str) -> Result<Cid> {
    check_length("the CID", text.len(), multihash::MAX_TEXT_BYTES)?;
    multihash::split_cid(text).and_then(|_| text.parse().ok()).ok_or_else(|| multihash::not_a_cid(text))
}

/// Reads a binary CID, with no trailing bytes.
pub fn cid_from_bytes(mut bytes: &[u8]) -> Result<Cid> {
    let cid = Cid::read_bytes(&mut bytes).map_err(|cause| Error::because("the bytes are not a CID", cause))?;
    if !bytes.is_empty() {
        refuse!("other bytes follow the CID {cid}");
    }
    Ok(cid)
}

enum HashFunction {
    Identity,
    Sha256,
    Sha512,
    Blake2b256,
}

impl HashFunction {
    fn of(cid: &Cid) -> Result<Self> {
        let (code, length) = (cid.hash().code(), cid.hash().digest().len());
        let Some(function) = Self::named(code, length) else {
            refuse!(
                "{cid} cannot be verified: it has a {length}-byte digest of hash function {code:#x}; use sha2-256 or \
                 sha2-512 with at least {MIN_DIGEST_BYTES} bytes, or blake2b-256"
            );
        };
        Ok(function)
    }

    fn named(code: u64, length: usize) -> Option<Self> {
        match (code, length) {
            (IDENTITY, _) => Some(Self::Identity),
            (SHA2_256, MIN_DIGEST_BYTES..=32) => Some(Self::Sha256),
            (SHA2_512, MIN_DIGEST_BYTES..=64) => Some(Self::Sha512),
            (BLAKE2B_256, 32) => Some(Self::Blake2b256),
            _ => None,
        }
    }

    /// `length` is one that [`Self::named`] allows.
    fn digest(self, data: &[u8], length: usize) -> Vec<u8> {
        match self {
            Self::Identity => data.to_vec(),
            Self::Sha256 => Sha256::digest(data)[..length].to_vec(),
            Self::Sha512 => Sha512::digest(data)[..length].to_vec(),
            Self::Blake2b256 => blake2b_simd::Params::new().hash_length(length).hash(data).as_bytes().to_vec(),
        }
    }
}
