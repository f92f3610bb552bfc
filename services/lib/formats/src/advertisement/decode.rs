//! From a block to an [`Advertisement`].

use super::{
    Advertisement, ExtendedProvider, ExtendedProviders, MAX_CONTEXT_ID_BYTES, MAX_EXTENDED_PROVIDERS,
    MAX_METADATA_BYTES,
};
use crate::{
    Cid, Error, Result,
    address::push_address,
    dag::{
        self, Codec,
        Step::{self, Field, Item},
        Value,
    },
    error::{check_length, push_within},
    peer,
};

const FIELDS: &[&str] = &[
    "PreviousID",
    "Provider",
    "Addresses",
    "Signature",
    "Entries",
    "ContextID",
    "Metadata",
    "IsRm",
    "ExtendedProvider",
    "Providers",
    "Override",
    "ID",
];

pub(super) fn advertisement(codec: Codec, data: &[u8]) -> Result<Advertisement> {
    let mut draft = Draft::default();
    dag::walk(codec, data, FIELDS, |path, value| draft.take(path, value))?;
    draft.finish()
}

#[derive(Default)]
struct Draft {
    previous: Option<Cid>,
    provider: Option<String>,
    addresses: Vec<String>,
    entries: Option<Cid>,
    context_id: Option<Vec<u8>>,
    metadata: Option<Vec<u8>>,
    is_removal: Option<bool>,
    extended: Option<ExtendedProviders>,
    signature: Option<Vec<u8>>,
}

impl Draft {
    fn take(&mut self, path: &[Step], value: Value<'_>) -> Result<()> {
        match (path, value) {
            ([], value) => value.map(path)?,
            // A null field is an absent one.
            ([.., Field(_)], Value::Null) => {}
            ([Field("PreviousID")], value) => self.previous = Some(value.link(path)?),
            ([Field("Provider")], value) => self.provider = Some(peer_text("Provider", value.text(path)?)?),
            ([Field("Addresses")], value) => value.list(path)?,
            ([Field("Addresses"), Item(_)], value) => push_address(&mut self.addresses, value.text(path)?.into())?,
            ([Field("Entries")], value) => self.entries = Some(value.link(path)?),
            ([Field("ContextID")], value) => {
                self.context_id = Some(within("ContextID", value.bytes(path)?, MAX_CONTEXT_ID_BYTES)?);
            }
            ([Field("Metadata")], value) => {
                self.metadata = Some(within("Metadata", value.bytes(path)?, MAX_METADATA_BYTES)?);
            }
            ([Field("IsRm")], value) => self.is_removal = Some(value.bool(path)?),
            ([Field("Signature")], value) => self.signature = Some(value.bytes(path)?.to_vec()),
            ([Field("ExtendedProvider"), ..], value) => {
                take_extended(self.extended.get_or_insert_default(), path, value)?;
            }
            _ => {}
        }
        Ok(())
    }

    fn finish(self) -> Result<Advertisement> {
        let provider = self.provider.ok_or_else(|| Error::missing("Provider"))?;
        let context_id = self.context_id.ok_or_else(|| Error::missing("ContextID"))?;
        let is_removal = self.is_removal.ok_or_else(|| Error::missing("IsRm"))?;
        let ignored = |extended: &ExtendedProviders| is_removal || extended.overrides && context_id.is_empty();
        Ok(Advertisement {
            previous: self.previous,
            provider,
            addresses: self.addresses,
            entries: self.entries.ok_or_else(|| Error::missing("Entries"))?,
            metadata: self.metadata.ok_or_else(|| Error::missing("Metadata"))?,
            extended: self.extended.filter(|extended| !ignored(extended)),
            signature: self.signature.ok_or_else(|| Error::missing("Signature"))?,
            context_id,
            is_removal,
        })
    }
}

fn take_extended(extended: &mut ExtendedProviders, path: &[Step], value: Value<'_>) -> Result<()> {
    match (path, extended.providers.last_mut()) {
        ([_], _) => value.map(path)?,
        ([_, Field("Override")], _) => extended.overrides = value.bool(path)?,
        ([_, Field("Providers")], _) => value.list(path)?,
        ([_, Field("Providers"), Item(_)], _) => {
            value.map(path)?;
            let member = ExtendedProvider::default();
            push_within(&mut extended.providers, member, "extended providers", MAX_EXTENDED_PROVIDERS)?;
        }
        ([_, Field("Providers"), Item(_), field @ ..], Some(member)) => match field {
            [Field("ID")] => member.id = peer_text("an extended provider's ID", value.text(path)?)?,
            [Field("Addresses")] => value.list(path)?,
            [Field("Addresses"), Item(_)] => push_address(&mut member.addresses, value.text(path)?.into())?,
            [Field("Metadata")] => {
                member.metadata = within("an extended provider's Metadata", value.bytes(path)?, MAX_METADATA_BYTES)?;
            }
            [Field("Signature")] => member.signature = value.bytes(path)?.to_vec(),
            _ => {}
        },
        _ => {}
    }
    Ok(())
}

fn within(what: &'static str, bytes: &[u8], limit: usize) -> Result<Vec<u8>> {
    check_length(what, bytes.len(), limit).map(|()| bytes.to_vec())
}

fn peer_text(what: &'static str, text: &str) -> Result<String> {
    check_length(what, text.len(), peer::MAX_TEXT_BYTES).map(|()| text.to_owned())
}
