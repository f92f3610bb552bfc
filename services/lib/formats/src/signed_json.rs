//! The signing rule of IPIP-526: a libp2p key signs the SHA-256 of a JSON payload, exactly as it was sent.

use sha2::{Digest, Sha256};

use crate::{PublicKey, Result, error::refuse, peer};

/// Checks the signature with a libp2p public key protobuf, and returns that key.
pub fn verify(public_key: &[u8], payload: &[u8], signature: &[u8]) -> Result<PublicKey> {
    let key = peer::decode_key(public_key)?;
    if !key.verify(&Sha256::digest(payload), signature) {
        refuse!(
            "the signature does not match the Payload: {} must sign the SHA-256 of its bytes exactly as they are sent",
            key.to_peer_id()
        );
    }
    Ok(key)
}
