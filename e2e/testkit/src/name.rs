//! Writes IPNS records in both forms. It shares no code with `waypost-formats`.

use base64::{Engine, engine::general_purpose::STANDARD_NO_PAD};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::{
    Key,
    chain::{Codec, Ipld, map},
};

/// A record to be signed. Change its fields to taste.
#[derive(Clone, Debug)]
pub struct NameRecord {
    pub key: Key,
    pub value: String,
    pub sequence: u64,
    pub expiry: String,
    pub ttl_nanos: Option<u64>,
}

impl NameRecord {
    /// One that lasts until 2200, with a TTL of five minutes.
    pub fn new(key: &Key, sequence: u64) -> Self {
        let (value, expiry) = (format!("/ipfs/bafkqaaa/{sequence}"), "2200-01-01T00:00:00Z".into());
        Self { key: key.clone(), value, sequence, expiry, ttl_nanos: Some(300_000_000_000) }
    }

    /// The same with another expiry.
    pub fn until(&self, expiry: &str) -> Self {
        Self { expiry: expiry.into(), ..self.clone() }
    }

    /// The V1 fields alone, with junk for a signature. Put before [`Self::v2`], they make a V1+V2 record.
    pub fn v1(&self) -> Vec<u8> {
        let texts = [field(1, self.value.as_bytes()), field(2, b"junk"), field(4, self.expiry.as_bytes())];
        let numbers = [(3, 0), (5, self.sequence), (6, self.ttl_nanos.unwrap_or(0))];
        [texts.concat(), numbers.map(|(tag, number)| [vec![tag << 3], varint(number)].concat()).concat()].concat()
    }

    /// A V2-only protobuf record.
    pub fn v2(&self) -> Vec<u8> {
        let fields = [
            ("Value", Ipld::Bytes(self.value.clone().into())),
            ("Validity", Ipld::Bytes(self.expiry.clone().into())),
            ("ValidityType", 0.into()),
            ("Sequence", self.sequence.into()),
            ("_extra", Ipld::List(vec![true.into()])),
        ];
        let data = Codec::DagCbor.encode(&map(fields.into_iter().chain(self.ttl_nanos.map(|ttl| ("TTL", ttl.into())))));
        let key = self.hashed_key().map(|key| field(7, &key)).unwrap_or_default();
        [key, field(8, &self.key.sign(&[b"ipns-signature:", &data[..]].concat())), field(9, &data)].concat()
    }

    /// The `Payload` of a JSON record.
    pub fn payload(&self) -> Value {
        json!({
            "Value": self.value,
            "Sequence": self.sequence,
            "Validity": {"EOL": {"Timestamp": self.expiry, "AdvisoryTTL": self.ttl_nanos}},
            "PublicKey": self.hashed_key().map(multibase),
            "ExtendedData": {},
        })
    }

    /// A JSON record, with white space that writing it anew would lose.
    pub fn json(&self) -> Vec<u8> {
        self.wrap(&format!("{:#}", self.payload()))
    }

    /// A JSON record that carries these bytes as its twin.
    pub fn json_with(&self, twin: &[u8]) -> Vec<u8> {
        let mut payload = self.payload();
        payload["ExtendedData"]["ipns-record"] = multibase(twin).into();
        self.wrap(&payload.to_string())
    }

    /// A JSON record with any text for its `Payload`, correctly signed.
    pub fn wrap(&self, payload: &str) -> Vec<u8> {
        let signature = multibase(self.key.sign(&Sha256::digest(payload)));
        format!(r#"{{"Payload": {payload}, "Signature": "{signature}"}}"#).into()
    }

    fn hashed_key(&self) -> Option<Vec<u8>> {
        self.key.peer_id().starts_with("Qm").then(|| self.key.public())
    }
}

fn multibase(bytes: impl AsRef<[u8]>) -> String {
    format!("m{}", STANDARD_NO_PAD.encode(bytes))
}

fn field(tag: u8, bytes: &[u8]) -> Vec<u8> {
    [&[tag << 3 | 2], &varint(bytes.len() as u64)[..], bytes].concat()
}

fn varint(number: u64) -> Vec<u8> {
    unsigned_varint::encode::u64(number, &mut Default::default()).to_vec()
}
