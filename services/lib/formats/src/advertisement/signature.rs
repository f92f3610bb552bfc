//! What the signatures in an advertisement cover.

use sha2::{Digest, Sha256};

use super::{Advertisement, ExtendedProvider, ExtendedProviders};
use crate::{
    Error, PeerId, PublicKey, Result,
    envelope::{Envelope, push_with_length},
    error::{quote, refuse},
    peer,
};

const DOMAIN: &str = "indexer";

pub(super) fn verify(advertisement: &Advertisement) -> Result<PublicKey> {
    let mut body = common_start(advertisement);
    push_offer(&mut body, &advertisement.addresses, &advertisement.metadata, advertisement.is_removal);

    let envelope = Envelope::parse(&advertisement.signature)?;
    let signer = envelope.verify(DOMAIN)?;
    if envelope.payload != hashed(&body) && envelope.payload != unhashed(&body) {
        refuse!("the signature does not match the advertisement: a field was changed after signing");
    }
    if let Some(extended) = advertisement.extended.as_ref().filter(|extended| !extended.providers.is_empty()) {
        verify_extended(advertisement, extended, signer.to_peer_id())?;
    }
    Ok(signer)
}

fn verify_extended(advertisement: &Advertisement, extended: &ExtendedProviders, signer: PeerId) -> Result<()> {
    let main = peer::parse(&advertisement.provider)?;
    let mut lists_main = false;
    for member in &extended.providers {
        let id = peer::parse(&member.id).map_err(|cause| Error::Invalid(format!("extended provider: {cause}")))?;
        let signed_by = member_signer(advertisement, member, extended.overrides)
            .map_err(|cause| Error::Invalid(format!("extended provider {}: {cause}", quote(&member.id))))?;
        // Go signs the main provider's entry with the advertisement's key, which may be a publisher's.
        if signed_by != id && !(id == main && signed_by == signer) {
            refuse!("extended provider {id}: its signature was made by another peer, {signed_by}");
        }
        lists_main |= id == main;
    }
    if !lists_main {
        refuse!("the extended providers must include the advertisement's own provider, {main}");
    }
    Ok(())
}

fn member_signer(advertisement: &Advertisement, member: &ExtendedProvider, overrides: bool) -> Result<PeerId> {
    let mut body = common_start(advertisement);
    body.extend(&advertisement.context_id);
    body.extend(member.id.as_bytes());
    push_offer(&mut body, &member.addresses, &member.metadata, overrides);

    let envelope = Envelope::parse(&member.signature)?;
    let key = envelope.verify(DOMAIN)?;
    if envelope.payload != hashed(&body) {
        refuse!("the signature does not match the entry: a field was changed after signing");
    }
    Ok(key.to_peer_id())
}

fn common_start(advertisement: &Advertisement) -> Vec<u8> {
    let mut body = advertisement.previous.map(|previous| previous.to_bytes()).unwrap_or_default();
    body.extend(advertisement.entries.to_bytes());
    body.extend(advertisement.provider.as_bytes());
    body
}

fn push_offer(body: &mut Vec<u8>, addresses: &[String], metadata: &[u8], flag: bool) {
    addresses.iter().for_each(|address| body.extend(address.as_bytes()));
    body.extend(metadata);
    body.push(flag.into());
}

fn hashed(body: &[u8]) -> Vec<u8> {
    [&[0x12, 0x20], Sha256::digest(body).as_slice()].concat()
}

/// The format from before 2022: the body itself, dressed as a multihash.
fn unhashed(body: &[u8]) -> Vec<u8> {
    let mut payload = vec![0x12];
    push_with_length(&mut payload, body);
    payload
}
