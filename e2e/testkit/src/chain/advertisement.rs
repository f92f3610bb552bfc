//! Builds and signs one advertisement.

use std::collections::BTreeMap;

use cid::Cid;
use ipld_core::ipld::Ipld;

use super::{
    BITSWAP, Chain, HamtRoot, Key,
    entries::{write_chunks, write_hamt},
    map, multihash, no_entries, texts, with_length,
};

const DOMAIN: &str = "indexer";

/// An advertisement that is on its chain.
#[derive(Clone, Debug)]
pub struct Published {
    pub cid: Cid,
    /// Its entries blocks, with the one that it links to first.
    pub blocks: Vec<Cid>,
}

/// One of an advertisement's extended providers.
#[derive(Clone, Debug)]
pub struct Extended {
    pub peer_id: String,
    pub addresses: Vec<String>,
    pub metadata: Vec<u8>,
    pub signer: Key,
}

impl Extended {
    /// An entry that `key` signs for itself.
    pub fn new(key: &Key, addresses: &[impl AsRef<str>], metadata: &[u8]) -> Self {
        Self { peer_id: key.peer_id(), addresses: texts(addresses), metadata: metadata.into(), signer: key.clone() }
    }
}

/// An advertisement in the making.
#[must_use = "it joins the chain only through `publish`"]
pub struct Advertisement<'a> {
    chain: &'a mut Chain,
    provider: String,
    signer: Key,
    addresses: Vec<String>,
    context: Vec<u8>,
    metadata: Vec<u8>,
    blocks: Vec<Cid>,
    removal: bool,
    extended: Option<(Vec<Extended>, bool)>,
    old_signature: bool,
    bad_signature: bool,
    alterations: Vec<(&'static str, Ipld)>,
}

impl<'a> Advertisement<'a> {
    pub(super) fn new(chain: &'a mut Chain, context: &[u8]) -> Self {
        Self {
            provider: chain.peer_id(),
            signer: chain.key.clone(),
            addresses: chain.addresses.clone(),
            chain,
            context: context.into(),
            metadata: BITSWAP.into(),
            blocks: Vec::new(),
            removal: false,
            extended: None,
            old_signature: false,
            bad_signature: false,
            alterations: Vec::new(),
        }
    }

    /// Lists these in a chain of chunks. They need not be multihashes.
    pub fn entries(self, entries: &[impl AsRef<[u8]>]) -> Self {
        Self { blocks: write_chunks(self.chain, entries), ..self }
    }

    /// Lists these in a HAMT.
    pub fn hamt(self, entries: &[impl AsRef<[u8]>], form: HamtRoot) -> Self {
        Self { blocks: write_hamt(self.chain, entries, form), ..self }
    }

    /// Links to a block that the test has stored, or has not.
    pub fn entries_link(self, link: Cid) -> Self {
        Self { blocks: vec![link], ..self }
    }

    /// Replaces the Bitswap metadata.
    pub fn metadata(self, metadata: impl AsRef<[u8]>) -> Self {
        Self { metadata: metadata.as_ref().into(), ..self }
    }

    /// Replaces the chain's addresses, for this advertisement only.
    pub fn addresses(self, addresses: &[&str]) -> Self {
        Self { addresses: texts(addresses), ..self }
    }

    /// Removes the context, with empty metadata.
    pub fn removal(self) -> Self {
        Self { removal: true, metadata: Vec::new(), ..self }
    }

    /// Lists exactly these extended providers. A valid list is empty or includes the provider itself.
    pub fn extended(self, members: impl Into<Vec<Extended>>, overrides: bool) -> Self {
        Self { extended: Some((members.into(), overrides)), ..self }
    }

    /// Names another provider, without changing who signs.
    pub fn provider(self, peer_id: impl Into<String>) -> Self {
        Self { provider: peer_id.into(), ..self }
    }

    /// Signs with another key, without changing the provider.
    pub fn signed_by(self, signer: &Key) -> Self {
        Self { signer: signer.clone(), ..self }
    }

    /// Signs the unhashed body, as publishers did before 2022.
    pub fn old_signature(self) -> Self {
        Self { old_signature: true, ..self }
    }

    /// Flips a bit of the signature.
    pub fn bad_signature(self) -> Self {
        Self { bad_signature: true, ..self }
    }

    /// Sets a field, such as `ContextID`, after signing.
    pub fn altered(mut self, field: &'static str, value: impl Into<Ipld>) -> Self {
        self.alterations.push((field, value.into()));
        self
    }

    /// Appends it to the chain and moves the head to it.
    pub fn publish(self) -> Published {
        let block = self.encode();
        Published { cid: self.chain.append_raw(block), blocks: self.blocks }
    }

    /// Stores it where the publisher serves it, but leaves the chain and its head as they are.
    pub fn store_only(self) -> Published {
        Published { cid: self.chain.store.put(self.chain.advertisement_codec, self.encode()), blocks: self.blocks }
    }

    fn encode(&self) -> Vec<u8> {
        let mut fields = BTreeMap::from([
            ("Provider", self.provider.as_str().into()),
            ("Addresses", text_list(&self.addresses)),
            ("Entries", self.entries_root().into()),
            ("ContextID", self.context.as_slice().into()),
            ("Metadata", self.metadata.as_slice().into()),
            ("IsRm", self.removal.into()),
            ("Signature", self.signature().into()),
        ]);
        fields.extend(self.chain.previous.map(|previous| ("PreviousID", previous.into())));
        if let Some((members, overrides)) = &self.extended {
            let members = Ipld::List(members.iter().map(|member| self.member(member, *overrides)).collect());
            fields.insert("ExtendedProvider", map([("Providers", members), ("Override", (*overrides).into())]));
        }
        fields.extend(self.alterations.iter().cloned());
        self.chain.advertisement_codec.encode(&map(fields))
    }

    fn entries_root(&self) -> Cid {
        self.blocks.first().copied().unwrap_or_else(no_entries)
    }

    /// What both kinds of signature begin with.
    fn signed_start(&self) -> Vec<u8> {
        let previous = self.chain.previous.map(|previous| previous.to_bytes()).unwrap_or_default();
        [previous, self.entries_root().to_bytes(), self.provider.clone().into_bytes()].concat()
    }

    fn signature(&self) -> Vec<u8> {
        let addresses = self.addresses.concat();
        let body = [&self.signed_start(), addresses.as_bytes(), &self.metadata, &[self.removal.into()]].concat();
        let payload =
            if self.old_signature { [vec![0x12], with_length(&body)].concat() } else { multihash(body).to_vec() };
        let mut envelope = self.signer.envelope(DOMAIN, b"/indexer/ingest/adSignature", &payload);
        // The signature is the envelope's last field.
        *envelope.last_mut().unwrap() ^= u8::from(self.bad_signature);
        envelope
    }

    fn member(&self, member: &Extended, overrides: bool) -> Ipld {
        let names = member.peer_id.clone() + &member.addresses.concat();
        let body = [&self.signed_start(), &self.context, names.as_bytes(), &member.metadata, &[overrides.into()]];
        let kind = b"/indexer/ingest/extendedProviderSignature";
        map([
            ("ID", member.peer_id.as_str().into()),
            ("Addresses", text_list(&member.addresses)),
            ("Metadata", member.metadata.as_slice().into()),
            ("Signature", member.signer.envelope(DOMAIN, kind, &multihash(body.concat())).into()),
        ])
    }
}

fn text_list(items: &[String]) -> Ipld {
    Ipld::List(items.iter().map(|item| item.as_str().into()).collect())
}
