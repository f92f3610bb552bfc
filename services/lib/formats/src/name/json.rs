//! The record of the draft Delegated IPNS HTTP API: `{"Signature": …, "Payload": {…}}`.

use std::{collections::BTreeMap, time::Duration};

use multibase::Base;
use serde::Deserialize;
use serde_json::{json, value::RawValue};
use sha2::{Digest, Sha256};

use super::{Claim, Expiry, Form, MAX_BYTES, Record, key_to_embed, path, protobuf};
use crate::{
    Error, Keypair, Result,
    error::{check_length, refuse},
    json_object::{Object, check_unique_keys},
    text,
};

/// The largest `Payload`, the largest signature in hex, and room for white space.
const MAX_TEXT_BYTES: usize = 16 << 10;
/// Enough for the largest RSA key or signature in hex. Decoding base58 takes quadratic time.
const MAX_KEY_TEXT_BYTES: usize = 4096;
const TWIN: &str = "ipns-record";
/// Provider records are signed by the same rule, so no payload may be readable as both.
const PROVIDER_RECORD_FIELDS: [&str; 3] = ["Keys", "ID", "Addrs"];

/// The wrapper is served but not signed, so it has no room for a stranger's additions.
#[derive(Deserialize)]
#[serde(rename_all = "PascalCase", deny_unknown_fields)]
struct Wrapper<'a> {
    signature: String,
    #[serde(borrow)]
    payload: &'a RawValue,
}

type Fields<'a> = BTreeMap<String, &'a RawValue>;

pub(super) fn parse(bytes: &[u8]) -> Result<Record> {
    let text = text::decode(bytes)?;
    let whole = Object::parse(&text)?;
    let payload = whole.object("Payload")?;
    check_length("Payload", payload.text().len(), MAX_BYTES)?;
    check_length("the record", text.len(), MAX_TEXT_BYTES)?;
    let wrapper: Wrapper = serde_json::from_str(&text)
        .map_err(|cause| Error::because("a record is a Signature and a Payload, and nothing else", cause))?;
    check_unique_keys(wrapper.payload)?;

    let claim = read_claim(&payload)?;
    let extended: Fields = payload.optional("ExtendedData")?.unwrap_or_default();
    let twin = extended.get(TWIN).map(|twin| read_twin(twin, &claim).map_err(in_twin)).transpose()?;
    let public_key = payload.optional::<String>("PublicKey")?.filter(|key| !key.is_empty());
    let public_key = public_key.map(|key| from_multibase("PublicKey", &key, MAX_KEY_TEXT_BYTES)).transpose()?;
    Ok(Record {
        form: Form::Json,
        bytes: text.as_bytes().to_vec(),
        claim,
        twin: twin.map(Box::new),
        signed: payload.text().as_bytes().to_vec(),
        signature: from_multibase("Signature", &wrapper.signature, MAX_KEY_TEXT_BYTES)?,
        public_key: public_key.unwrap_or_default(),
    })
}

fn read_claim(payload: &Object<'_>) -> Result<Claim> {
    if let Some(field) = PROVIDER_RECORD_FIELDS.iter().find(|field| payload.has(field)) {
        refuse!("{field} belongs in a provider record, not in a name record");
    }
    let eol = payload.object("Validity")?.object("EOL")?;
    if payload.required::<Fields>("Validity")?.len() > 1 {
        refuse!("Validity must hold EOL and nothing else, since no other type is defined");
    }
    let expiry = match eol.required::<String>("Timestamp") {
        Ok(text) => text.to_ascii_uppercase().parse()?,
        Err(_) => match eol.required::<i64>("Timestamp") {
            Ok(millis) => Expiry::from_unix_nanos(i128::from(millis) * 1_000_000)?,
            Err(_) => refuse!("Timestamp must be RFC 3339 text, or a whole number of Unix milliseconds"),
        },
    };
    Ok(Claim {
        value: path::rooted(&payload.required::<String>("Value")?)?.into_bytes(),
        sequence: payload.required("Sequence")?,
        expiry,
        ttl: eol.optional("AdvisoryTTL")?.map(Duration::from_nanos),
    })
}

fn read_twin(value: &RawValue, claim: &Claim) -> Result<Record> {
    let Ok(text) = serde_json::from_str::<String>(value.get()) else { refuse!("it must be a multibase string") };
    let twin = protobuf::parse(&from_multibase("it", &text, MAX_BYTES)?)?;
    let agreements = [
        ("Value", twin.claim.value == claim.value),
        ("Sequence", twin.claim.sequence == claim.sequence),
        ("expiry", twin.claim.expiry == claim.expiry),
        ("TTL", claim.ttl.is_none() || twin.claim.ttl_nanos() == claim.ttl_nanos()),
    ];
    match agreements.iter().find(|(_, agrees)| !agrees) {
        Some((field, _)) => refuse!("its {field} differs from that of the Payload"),
        None => Ok(twin),
    }
}

pub(super) fn in_twin(error: Error) -> Error {
    Error::Invalid(format!("ExtendedData[\"{TWIN}\"]: {error}"))
}

fn from_multibase(what: &'static str, text: &str, limit: usize) -> Result<Vec<u8>> {
    check_length(what, text.len(), limit)?;
    let (_, bytes) = multibase::decode(text).map_err(|cause| {
        Error::because(format_args!("{what} must be multibase, such as \"m\" and unpadded base64"), cause)
    })?;
    Ok(bytes)
}

pub(super) fn sign(claim: &Claim, key: &Keypair, twin: &[u8]) -> Result<String> {
    let encode = |bytes: &[u8]| multibase::encode(Base::Base64, bytes);
    let mut payload = json!({
        "Value": String::from_utf8_lossy(&claim.value),
        "Sequence": claim.sequence,
        "Validity": {"EOL": {"Timestamp": claim.expiry.to_string(), "AdvisoryTTL": claim.ttl_nanos()}},
        "ExtendedData": {TWIN: encode(twin)},
    });
    if let Some(public_key) = key_to_embed(key) {
        payload["PublicKey"] = encode(&public_key).into();
    }
    let payload = payload.to_string();
    check_length("the record", payload.len(), MAX_BYTES)?;
    let signature = encode(&super::sign(key, &Sha256::digest(&payload))?);
    Ok(format!(r#"{{"Signature":"{signature}","Payload":{payload}}}"#))
}
