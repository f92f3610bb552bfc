//! The libp2p signed envelope.

use prost::Message;

use crate::{Error, Keypair, PublicKey, Result, error::refuse, peer};

#[derive(Message)]
pub(crate) struct Envelope {
    #[prost(bytes, tag = 1)]
    public_key: Vec<u8>,
    #[prost(bytes, tag = 2)]
    pub payload_type: Vec<u8>,
    #[prost(bytes, tag = 3)]
    pub payload: Vec<u8>,
    #[prost(bytes, tag = 5)]
    signature: Vec<u8>,
}

impl Envelope {
    pub(crate) fn parse(bytes: &[u8]) -> Result<Self> {
        Self::decode(bytes).map_err(|cause| Error::because("the signature is not a libp2p envelope", cause))
    }

    /// The key that signed the payload for this domain.
    pub(crate) fn verify(&self, domain: &str) -> Result<PublicKey> {
        let key = peer::decode_key(&self.public_key)?;
        if !key.verify(&self.signed_bytes(domain), &self.signature) {
            refuse!("the signature was not made by the key in its envelope");
        }
        Ok(key)
    }

    /// Signs a payload, and returns the bytes of its envelope.
    pub(crate) fn seal(key: &Keypair, domain: &str, payload_type: &[u8], payload: Vec<u8>) -> Result<Vec<u8>> {
        let public_key = key.public().encode_protobuf();
        let unsigned = Self { public_key, payload_type: payload_type.into(), payload, signature: Vec::new() };
        let signature = key.sign(&unsigned.signed_bytes(domain));
        let signature = signature.map_err(|cause| Error::because("cannot sign", cause))?;
        Ok(Self { signature, ..unsigned }.encode_to_vec())
    }

    fn signed_bytes(&self, domain: &str) -> Vec<u8> {
        let mut signed = Vec::new();
        for part in [domain.as_bytes(), &self.payload_type, &self.payload] {
            push_with_length(&mut signed, part);
        }
        signed
    }
}

pub(crate) fn push_with_length(buffer: &mut Vec<u8>, bytes: &[u8]) {
    buffer.extend(unsigned_varint::encode::usize(bytes.len(), &mut unsigned_varint::encode::usize_buffer()));
    buffer.extend(bytes);
}
