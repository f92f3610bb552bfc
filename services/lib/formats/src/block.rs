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
    let digest = cid.hash().digest();
    let matches = match HashFunction::of(cid)? {
        HashFunction::Identity => data == digest,
        HashFunction::Sha256 => Sha256::digest(data).starts_with(digest),
        HashFunction::Sha512 => Sha512::digest(data).starts_with(digest),
        HashFunction::Blake2b256 => blake2b_simd::Params::new().hash_length(32).hash(data).as_bytes() == digest,
    };
    if !matches {
        refuse!("the bytes received do not hash to {cid}");
    }
    Ok(())
}

/// Checks, before a block is fetched, that it could be verified.
pub fn check_hash(cid: &Cid) -> Result<()> {
    HashFunction::of(cid).map(drop)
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
        match (cid.hash().code(), cid.hash().digest().len()) {
            (IDENTITY, _) => Ok(Self::Identity),
            (SHA2_256, MIN_DIGEST_BYTES..=32) => Ok(Self::Sha256),
            (SHA2_512, MIN_DIGEST_BYTES..=64) => Ok(Self::Sha512),
            (BLAKE2B_256, 32) => Ok(Self::Blake2b256),
            (code, length) => refuse!(
                "{cid} cannot be verified: it has a {length}-byte digest of hash function {code:#x}; use sha2-256 or \
                 sha2-512 with at least {MIN_DIGEST_BYTES} bytes, or blake2b-256"
            ),
        }
    }
}
