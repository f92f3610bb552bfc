//! The record of the IPNS specification: a protobuf around signed dag-cbor.

use std::time::Duration;

use prost::Message;
use serde::{Serialize, Serializer};

use super::{Claim, Form, MAX_BYTES, Record, key_to_embed};
use crate::{
    Error, Keypair, Result,
    dag::{Codec, Step::Field, walk},
    error::{check_length, refuse},
};

/// The only validity type: the record is valid until a time.
const EOL: u64 = 0;

/// Fields 1 to 6 are those of V1, and repeat what `data` says.
#[derive(Message)]
struct Entry {
    #[prost(bytes, optional, tag = "1")]
    value: Option<Vec<u8>>,
    #[prost(bytes, optional, tag = "2")]
    signature_v1: Option<Vec<u8>>,
    #[prost(uint64, optional, tag = "3")]
    validity_type: Option<u64>,
    #[prost(bytes, optional, tag = "4")]
    validity: Option<Vec<u8>>,
    #[prost(uint64, optional, tag = "5")]
    sequence: Option<u64>,
    #[prost(uint64, optional, tag = "6")]
    ttl: Option<u64>,
    #[prost(bytes, optional, tag = "7")]
    public_key: Option<Vec<u8>>,
    #[prost(bytes, tag = "8")]
    signature_v2: Vec<u8>,
    #[prost(bytes, tag = "9")]
    data: Vec<u8>,
}

/// The signed fields, in dag-cbor's order.
#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct Data {
    #[serde(rename = "TTL")]
    ttl: Option<u64>,
    #[serde(serialize_with = "byte_string")]
    value: Vec<u8>,
    sequence: u64,
    #[serde(serialize_with = "byte_string")]
    validity: Vec<u8>,
    validity_type: u64,
}

fn byte_string<S: Serializer>(bytes: &[u8], serializer: S) -> std::result::Result<S::Ok, S::Error> {
    serializer.serialize_bytes(bytes)
}

/// What `signatureV2` covers.
pub(super) fn message(data: &[u8]) -> Vec<u8> {
    [b"ipns-signature:", data].concat()
}

pub(super) fn parse(bytes: &[u8]) -> Result<Record> {
    check_length("the record", bytes.len(), MAX_BYTES)?;
    let entry = Entry::decode(bytes).map_err(|cause| Error::because("not a protobuf IPNS record", cause))?;
    if entry.signature_v2.is_empty() || entry.data.is_empty() {
        refuse!("the record lacks signatureV2 or data; records with only a V1 signature are no longer valid");
    }
    let data = read_data(&entry.data)?;
    if entry.signature_v1.is_some() || entry.value.is_some() {
        check_v1_fields(&entry, &data)?;
    }
    if data.validity_type != EOL {
        refuse!("ValidityType must be 0, for EOL, not {}", data.validity_type);
    }
    let claim = Claim {
        expiry: String::from_utf8_lossy(&data.validity).parse()?,
        value: data.value,
        sequence: data.sequence,
        ttl: data.ttl.map(Duration::from_nanos),
    };
    Ok(Record {
        form: Form::Protobuf,
        bytes: bytes.to_vec(),
        claim,
        twin: None,
        signed: entry.data,
        signature: entry.signature_v2,
        public_key: entry.public_key.unwrap_or_default(),
    })
}

fn read_data(cbor: &[u8]) -> Result<Data> {
    let (mut value, mut validity, mut validity_type, mut sequence, mut ttl) = (None, None, None, None, None);
    walk(Codec::Cbor, cbor, &["Value", "Validity", "ValidityType", "Sequence", "TTL"], |path, found| {
        match path {
            [] => found.map(path)?,
            [Field("Value")] => value = Some(found.bytes(path)?.to_vec()),
            [Field("Validity")] => validity = Some(found.bytes(path)?.to_vec()),
            [Field("ValidityType")] => validity_type = Some(found.unsigned(path)?),
            [Field("Sequence")] => sequence = Some(found.unsigned(path)?),
            [Field("TTL")] => ttl = Some(found.unsigned(path)?),
            _ => {}
        }
        Ok(())
    })?;
    Ok(Data {
        ttl,
        value: value.ok_or_else(|| Error::missing("Value"))?,
        sequence: sequence.ok_or_else(|| Error::missing("Sequence"))?,
        validity: validity.ok_or_else(|| Error::missing("Validity"))?,
        validity_type: validity_type.ok_or_else(|| Error::missing("ValidityType"))?,
    })
}

/// Nothing vouches for the V1 fields, so an old client must find in them only what was signed. As in boxo, an absent
/// number is 0.
fn check_v1_fields(entry: &Entry, data: &Data) -> Result<()> {
    let agreements = [
        ("value", entry.value.as_deref().unwrap_or_default() == data.value),
        ("validity", entry.validity.as_deref().unwrap_or_default() == data.validity),
        ("validityType", entry.validity_type.unwrap_or(0) == data.validity_type),
        ("sequence", entry.sequence.unwrap_or(0) == data.sequence),
        ("ttl", entry.ttl.unwrap_or(0) == data.ttl.unwrap_or(0)),
    ];
    match agreements.iter().find(|(_, agrees)| !agrees) {
        Some((field, _)) => refuse!("the V1 field {field} differs from its counterpart in the signed data"),
        None => Ok(()),
    }
}

/// Writes V1 and V2 together, as boxo and js-ipns do by default.
pub(super) fn sign(claim: &Claim, key: &Keypair) -> Result<Vec<u8>> {
    let data = Data {
        ttl: Some(claim.ttl_nanos()),
        value: claim.value.clone(),
        sequence: claim.sequence,
        validity: claim.expiry.to_string().into_bytes(),
        validity_type: EOL,
    };
    let cbor = serde_ipld_dagcbor::to_vec(&data).map_err(|cause| Error::because("cannot write the record", cause))?;
    let entry = Entry {
        signature_v1: Some(super::sign(key, &[&data.value[..], &data.validity, b"EOL"].concat())?),
        signature_v2: super::sign(key, &message(&cbor))?,
        public_key: key_to_embed(key),
        value: Some(data.value),
        validity_type: Some(EOL),
        validity: Some(data.validity),
        sequence: Some(data.sequence),
        ttl: data.ttl,
        data: cbor,
    };
    Ok(entry.encode_to_vec())
}
