//! Multihashes, the keys of the provider index. They stay plain bytes, since any code and any length is legal.

use multibase::Base;
use unsigned_varint::decode::u64 as varint;

use crate::{
    Error, Result,
    error::{check_length, quote, refuse},
};

/// The longest text read as a CID or multihash. Decoding base58 takes quadratic time.
pub const MAX_TEXT_BYTES: usize = 2048;

/// Shorter digests collide by chance, and so name nothing.
const MIN_DIGEST_BYTES: usize = 4;

pub(crate) const IDENTITY: u64 = 0x00;
pub(crate) const SHA2_256: u64 = 0x12;
const DAG_PB: u64 = 0x70;

/// Whether the bytes are exactly one multihash, with a digest of at least four bytes.
#[inline]
pub fn is_indexable(bytes: &[u8]) -> bool {
    matches!(bytes, [0x12, 0x20, digest @ ..] if digest.len() == 32)
        || split(bytes).is_some_and(|(_, digest)| digest.len() >= MIN_DIGEST_BYTES)
}

/// The multihash inside a CID of version 0 or 1, in any multibase. Surrounding spaces are ignored.
pub fn of_cid(text: &str) -> Result<Vec<u8>> {
    check_length("the CID", text.len(), MAX_TEXT_BYTES)?;
    let text = text.trim();
    let (_, multihash) = split_cid(text).ok_or_else(|| not_a_cid(text))?;
    Ok(multihash)
}

/// Reads a bare multihash in base58btc or hex. Surrounding spaces are ignored.
pub fn parse(text: &str) -> Result<Vec<u8>> {
    check_length("the multihash", text.len(), MAX_TEXT_BYTES)?;
    let text = text.trim();
    let well_formed = |bytes: &Vec<u8>| split(bytes).is_some();
    // Hex goes first: hex without a zero is also base58, while real base58 is next to never hex.
    let hex = hex::decode(text).ok().filter(well_formed);
    match hex.or_else(|| Base::Base58Btc.decode(text).ok().filter(well_formed)) {
        Some(multihash) => Ok(multihash),
        None => refuse!("{} is not a multihash in base58 or hex", quote(text)),
    }
}

/// The code and the digest, if the bytes are exactly one multihash.
pub(crate) fn split(bytes: &[u8]) -> Option<(u64, &[u8])> {
    let (code, rest) = varint(bytes).ok()?;
    let (length, digest) = varint(rest).ok()?;
    (digest.len() as u64 == length).then_some((code, digest))
}

/// The codec and the multihash of a CID. The `cid` crate cannot hold a digest of over 64 bytes.
pub(crate) fn split_cid(text: &str) -> Option<(u64, Vec<u8>)> {
    if text.len() == 46 && text.starts_with("Qm") {
        let multihash = Base::Base58Btc.decode(text).ok()?;
        return matches!(split(&multihash), Some((SHA2_256, _))).then_some((DAG_PB, multihash));
    }
    let (_, mut bytes) = multibase::decode(text).ok()?;
    let (codec, multihash) = varint(bytes.strip_prefix(&[1])?).ok()?;
    split(multihash)?;
    bytes.drain(..bytes.len() - multihash.len());
    Some((codec, bytes))
}

pub(crate) fn not_a_cid(text: &str) -> Error {
    Error::Invalid(format!("{} is not a CID, such as bafy… or Qm…", quote(text)))
}

/// A CID of the raw codec with this multihash, as text. Routers look only at the multihash.
pub fn to_raw_cid(multihash: &[u8]) -> String {
    multibase::encode(multibase::Base::Base32Lower, [&[1, 0x55], multihash].concat())
}
