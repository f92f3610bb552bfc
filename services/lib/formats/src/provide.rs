//! The body of `PUT /routing/v1/providers` (IPIP-526).

use std::time::Duration;

use serde_json::value::RawValue;

use crate::{
    Error, PeerId, address,
    error::{check_length, quote},
    json_object::Object,
    multihash, peer,
};

/// The most keys in one request, over all its records.
pub const MAX_KEYS: usize = 50_000;
/// The most records in one request.
pub const MAX_RECORDS: usize = 1000;

/// Enough for the signature of the largest RSA key, in hex.
const MAX_SIGNATURE_TEXT_BYTES: usize = 4096;

/// Name records are signed by the same rule, so no payload may be readable as both.
const NAME_RECORD_FIELDS: [&str; 3] = ["Value", "Sequence", "Validity"];

/// One peer's claim to have some content. Its signature has not been checked.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ProviderRecord<'a> {
    /// The signed text, exactly as received.
    pub payload: &'a str,
    /// See [`crate::signed_json`].
    pub signature: Vec<u8>,
    /// The provider.
    pub peer: PeerId,
    /// The multihash of each key, in order. It may repeat.
    pub multihashes: Vec<Vec<u8>>,
    /// When the record was made, in Unix milliseconds. Never negative.
    pub timestamp_ms: i64,
    /// The lifetime asked for; none if it is absent, `null` or 0.
    pub advisory_ttl: Option<Duration>,
    /// As sent, not validated.
    pub addresses: Vec<String>,
}

/// Why a request is refused before any signature is looked at.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    /// It cannot be read: HTTP 400.
    #[error("{0}")]
    Malformed(String),
    /// It can be read, but breaks a rule or a limit: HTTP 422.
    #[error("{0}")]
    Unprocessable(String),
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        match error {
            Error::TooMany { .. } => Self::Unprocessable(error.to_string()),
            _ => Self::Malformed(error.to_string()),
        }
    }
}

/// Reads every record of a request, or refuses them all.
pub fn parse(body: &str) -> Result<Vec<ProviderRecord<'_>>, Refusal> {
    let entries: Vec<&RawValue> = Object::parse(body)?
        .list("Providers", "records in one request", MAX_RECORDS)?
        .ok_or_else(|| Error::missing("Providers"))?;
    if entries.is_empty() {
        return Err(Refusal::Unprocessable("Providers holds no records".into()));
    }
    let mut records = Vec::with_capacity(entries.len());
    let mut keys_left = MAX_KEYS;
    for (index, entry) in entries.into_iter().enumerate() {
        let record = parse_record(entry, keys_left).map_err(|refusal| match refusal {
            Refusal::Malformed(reason) => Refusal::Malformed(format!("Providers[{index}]: {reason}")),
            Refusal::Unprocessable(reason) => Refusal::Unprocessable(format!("Providers[{index}]: {reason}")),
        })?;
        keys_left -= record.multihashes.len();
        records.push(record);
    }
    Ok(records)
}

fn parse_record(entry: &RawValue, keys_left: usize) -> Result<ProviderRecord<'_>, Refusal> {
    let entry = Object::from_value("a record", entry)?;
    let schema: String = entry.required("Schema")?;
    if schema != "bitswap" {
        return Err(Refusal::Unprocessable(format!("Schema must be \"bitswap\", not {}", quote(&schema))));
    }
    let payload = entry.object("Payload")?;
    if let Some(field) = NAME_RECORD_FIELDS.iter().find(|field| payload.has(field)) {
        return Err(Refusal::Unprocessable(format!("{field} belongs in a name record, not in a provider record")));
    }
    let timestamp_ms: i64 = payload.required("Timestamp")?;
    let ttl_nanos: i64 = payload.optional("AdvisoryTTL")?.unwrap_or(0);
    let (0.., Ok(ttl_nanos)) = (timestamp_ms, u64::try_from(ttl_nanos)) else {
        return Err(Refusal::Unprocessable("Timestamp and AdvisoryTTL must not be negative".into()));
    };
    Ok(ProviderRecord {
        payload: payload.text(),
        signature: parse_signature(&entry.required::<String>("Signature")?)?,
        peer: peer::parse(&payload.required::<String>("ID")?)?,
        multihashes: parse_keys(&payload, keys_left)?,
        timestamp_ms,
        advisory_ttl: (ttl_nanos > 0).then(|| Duration::from_nanos(ttl_nanos)),
        addresses: payload.list("Addrs", "addresses", address::MAX_PER_LIST)?.unwrap_or_default(),
    })
}

fn parse_keys(payload: &Object<'_>, keys_left: usize) -> crate::Result<Vec<Vec<u8>>> {
    const WHAT: &str = "keys in one request";
    let keys: Vec<String> = payload.list("Keys", WHAT, MAX_KEYS)?.ok_or_else(|| Error::missing("Keys"))?;
    if keys.len() > keys_left {
        return Err(Error::TooMany { what: WHAT, limit: MAX_KEYS });
    }
    keys.iter().map(|key| multihash::of_cid(key)).collect()
}

fn parse_signature(text: &str) -> crate::Result<Vec<u8>> {
    check_length("Signature", text.len(), MAX_SIGNATURE_TEXT_BYTES)?;
    let (_, signature) = multibase::decode(text)
        .map_err(|cause| Error::because("Signature must be multibase, such as \"m\" and unpadded base64", cause))?;
    Ok(signature)
}
