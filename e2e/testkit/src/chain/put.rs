//! The signed provider record that Kubo sends to `PUT /routing/v1/providers/`.

use std::time::Duration;

use base64::{Engine, engine::general_purpose::STANDARD_NO_PAD};
use serde_json::json;
use sha2::{Digest, Sha256};

use super::{DEFAULT_ADDRESS, Key, raw_cid, texts, unix_time};

/// One record. Its fields can be set to anything before it is signed.
#[derive(Clone, Debug)]
pub struct SignedPut {
    pub signer: Key,
    pub peer_id: String,
    /// CIDs in text.
    pub keys: Vec<String>,
    /// Unix milliseconds.
    pub timestamp: u128,
    pub advisory_ttl: Duration,
    pub addresses: Vec<String>,
}

impl SignedPut {
    /// A record of now, for 24 hours.
    pub fn new(key: &Key, multihashes: &[impl AsRef<[u8]>]) -> Self {
        Self {
            signer: key.clone(),
            peer_id: key.peer_id(),
            keys: multihashes.iter().map(|multihash| raw_cid(multihash).to_string()).collect(),
            timestamp: unix_time().as_millis(),
            advisory_ttl: Duration::from_hours(24),
            addresses: vec![DEFAULT_ADDRESS.into()],
        }
    }

    /// Replaces the default address.
    pub fn addresses(self, addresses: &[&str]) -> Self {
        Self { addresses: texts(addresses), ..self }
    }

    /// Moves its timestamp back.
    pub fn aged(self, age: Duration) -> Self {
        Self { timestamp: self.timestamp - age.as_millis(), ..self }
    }

    /// The bytes that get signed.
    pub fn payload(&self) -> String {
        format!(
            r#"{{"Keys":{},"Timestamp":{},"AdvisoryTTL":{},"ID":{},"Addrs":{}}}"#,
            json!(self.keys),
            self.timestamp,
            self.advisory_ttl.as_nanos(),
            json!(self.peer_id),
            json!(self.addresses)
        )
    }

    /// A request body with this record alone.
    pub fn body(&self) -> String {
        Self::body_of(std::slice::from_ref(self))
    }

    /// A request body with several records.
    pub fn body_of(records: &[Self]) -> String {
        Self::body_signing(records.iter().map(|record| (&record.signer, record.payload())))
    }

    /// A request body in which each key signs its payload exactly as written.
    pub fn body_signing<'a>(payloads: impl IntoIterator<Item = (&'a Key, String)>) -> String {
        let records = payloads.into_iter().map(|(key, payload)| {
            let signature = STANDARD_NO_PAD.encode(key.sign(&Sha256::digest(&payload)));
            let kind = r#""Schema":"bitswap","Protocol":"transport-bitswap""#;
            format!(r#"{{{kind},"Signature":"m{signature}","Payload":{payload}}}"#)
        });
        format!(r#"{{"Providers":[{}]}}"#, records.collect::<Vec<_>>().join(","))
    }
}
