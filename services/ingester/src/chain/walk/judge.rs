//! Decides which advertisements may be applied: those that their provider signed and published, or its delegate.

use waypost_formats::{Cid, PeerId, peer};
use waypost_proto::Block;

use super::stretch::Read;
use crate::{
    chain::{fault::Fault, memo::Memo, turn::Turn},
    storable,
    store::walks::{Accepted, Replayed},
};

/// Each advertisement, accepted or with the reason to skip it.
pub(super) type Judged = Vec<(Cid, Result<Accepted, String>)>;

pub(super) async fn judge(turn: &Turn, found: Vec<(Cid, Read)>, first_replay: usize) -> Result<Judged, Fault> {
    let blocks = found.iter().filter_map(|(cid, read)| {
        read.as_ref().ok().map(|(_, data)| Block { cid: cid.to_bytes(), data: data.to_vec() })
    });
    let mut verdicts = turn.ingester.verifier.advertisements(blocks.collect()).await?.into_iter();
    let (mut named, mut has_addresses) = (Memo::<str, _>::default(), Memo::<[String], _>::default());
    let judged = found.into_iter().enumerate().map(|(place, (cid, read))| {
        let accepted = read.and_then(|(decoded, block)| {
            let verdict = verdicts.next().ok_or("it was not verified")?;
            let (peer, provider) = named.get(&decoded.provider, parse_provider)?;
            authorise(turn, verdict?.peer, peer)?;
            Ok(Accepted {
                block,
                provider,
                has_addresses: has_addresses.get(&decoded.addresses, |all| turn.ingester.networks.serves_any(all)),
                replayed: (place >= first_replay).then(|| Replayed::of(&decoded)),
                is_removal: decoded.is_removal,
                context_id: decoded.context_id,
            })
        });
        (cid, accepted.map_err(|problem| storable::text(&problem)))
    });
    Ok(judged.collect())
}

/// Also returns its one spelling.
fn parse_provider(text: &str) -> Result<(PeerId, String), String> {
    let provider = peer::parse(text).map_err(|error| format!("its Provider is wrong: {error}"))?;
    Ok((provider, provider.to_base58()))
}

/// The signature does not cover the context ID, so the publisher, whose head does, must be trusted as well.
fn authorise(turn: &Turn, signer: PeerId, provider: PeerId) -> Result<(), String> {
    for (role, speaker) in [("signed", signer), ("published", turn.claim.peer)] {
        if !turn.ingester.config.may_speak_for(&turn.policy, speaker, provider) {
            return Err(format!(
                "it is {role} by {speaker}, who may not speak for the provider {provider}. The operator can allow \
                 that with --publisher-for {provider}={speaker}, and then resync"
            ));
        }
    }
    Ok(())
}
