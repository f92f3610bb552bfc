//! The signed head of an advertisement chain.

use crate::{
    Cid, Error, PublicKey, Result,
    dag::{self, Codec, Step::Field, Value},
    error::{check_length, refuse},
    peer,
};

/// The largest signed head. One with the largest RSA key takes 3 KiB.
pub const MAX_BYTES: usize = 64 << 10;

/// A publisher's signed word on which advertisement is its newest.
#[derive(Clone, Debug)]
pub struct SignedHead {
    /// The newest advertisement.
    pub head: Cid,
    topic: String,
    public_key: Vec<u8>,
    signature: Vec<u8>,
}

impl SignedHead {
    /// Reads the dag-json form. It does not check the signature.
    pub fn decode(data: &[u8]) -> Result<Self> {
        check_length("the signed head", data.len(), MAX_BYTES)?;
        let (mut head, mut public_key, mut signature, mut topic) = (None, None, None, String::new());
        dag::walk(Codec::Json, data, &["head", "pubkey", "sig", "topic"], |path, value| {
            match (path, value) {
                ([], value) => value.map(path)?,
                ([Field("head")], value) => head = Some(value.link(path)?),
                ([Field("pubkey")], value) => public_key = Some(value.bytes(path)?.to_vec()),
                ([Field("sig")], value) => signature = Some(value.bytes(path)?.to_vec()),
                ([Field("topic")], Value::Null) => {}
                ([Field("topic")], value) => value.text(path)?.clone_into(&mut topic),
                _ => {}
            }
            Ok(())
        })?;
        Ok(Self {
            head: head.ok_or_else(|| Error::missing("head"))?,
            topic,
            public_key: public_key.ok_or_else(|| Error::missing("pubkey"))?,
            signature: signature.ok_or_else(|| Error::missing("sig"))?,
        })
    }

    /// The key that signed the head. The caller must check that it is the publisher's.
    pub fn verify(&self) -> Result<PublicKey> {
        let key = peer::decode_key(&self.public_key)?;
        if !key.verify(&[&self.head.to_bytes(), self.topic.as_bytes()].concat(), &self.signature) {
            refuse!("the signature of the head does not match its CID, topic and key");
        }
        Ok(key)
    }
}
