//! Reads about peers and providers, whatever they offer.

use std::{collections::BTreeSet, sync::Arc};

use futures::{FutureExt, StreamExt, TryStreamExt, stream};
use tonic::{Status, codegen::BoxStream};
use waypost_formats::metadata;
use waypost_index::{consents::Source, directory, extended, providers::Standing};
use waypost_policy::Policy;
use waypost_proto::{ExtendedList, ExtendedMember, OfferState, Peer, Provider};

use crate::{
    addresses::{Judged, Purpose},
    session::{Session, Sessions},
};

const PROVIDERS_AT_ONCE: i64 = 100;
/// Some providers have a list for each of millions of contexts. Lookups use them all; their description shows these.
const LISTS_SHOWN: i64 = 100;
/// A peer can be named in as many lists, nearly always with the same addresses.
pub(crate) const MEMBERSHIPS_READ: i64 = 16;

/// One record for a peer, from its signed PUTs, its advertisements and the lists that name it.
pub(crate) async fn peer(session: &mut Session, id: &str) -> sqlx::Result<Option<Peer>> {
    let Session { connection, rules, policy, .. } = session;
    let stored = directory::provider(connection, id).await?;
    let put = stored.as_ref().and_then(|provider| provider.put_addresses.clone()).filter(|_| policy.allows(id));
    let provider =
        stored.filter(|provider| provider.standing.is_some() && state(policy, provider) == OfferState::Served);
    let mut memberships = directory::memberships(connection, id, MEMBERSHIPS_READ).await?;
    memberships.retain(|list| policy.allows(&list.provider) && !policy.blocks(id));
    if put.is_none() && provider.is_none() && memberships.is_empty() {
        return Ok(None);
    }

    let (mut addresses, mut protocols) = (Judged::default(), BTreeSet::new());
    if let Some(put) = put.as_deref() {
        addresses = rules.judge(connection, Source::Put, Purpose::Serving, &[(id, put)]).await?.remove(0);
        protocols.extend(metadata::protocol_names(&addresses.put_metadata()));
    }
    let (advertised, advertised_protocols) =
        provider.map(|provider| (provider.advertised_addresses, provider.protocols)).unwrap_or_default();
    let from_ipni = advertised.iter().chain(memberships.iter().map(|list| &list.addresses));
    let lists = Vec::from_iter(from_ipni.map(|addresses| (id, addresses.as_slice())));
    for judged in rules.judge(connection, Source::Ipni, Purpose::Serving, &lists).await? {
        addresses.merge(judged);
    }
    protocols.extend(advertised_protocols.unwrap_or_default());
    protocols.extend(memberships.iter().flat_map(|list| metadata::protocol_names(&list.metadata)));
    Ok(Some(Peer { peer_id: id.to_owned(), addresses: addresses.served, protocols: protocols.into_iter().collect() }))
}

pub(crate) async fn provider(session: &mut Session, id: &str) -> sqlx::Result<Option<Provider>> {
    let stored = directory::provider(&mut session.connection, id).await?;
    Ok(describe(session, Vec::from_iter(stored)).await?.pop())
}

fn state(policy: &Policy, provider: &directory::Provider) -> OfferState {
    crate::state::of(policy, &provider.id, provider.publisher.as_deref(), provider.standing.unwrap_or(Standing::Served))
}

/// No connection is held while the reader is awaited.
pub(crate) fn all_providers(sessions: Arc<Sessions>) -> BoxStream<Provider> {
    let page = move |from: Option<String>| {
        let sessions = Arc::clone(&sessions);
        async move {
            let Some(from) = from else { return Ok::<_, Status>(None) };
            let (providers, next) = sessions.read(&from, |session, from| page_from(session, from).boxed()).await?;
            Ok(Some((stream::iter(providers).map(Ok), next)))
        }
    };
    stream::try_unfold(Some(String::new()), page).try_flatten().boxed()
}

/// Some providers, and the ID of the next.
async fn page_from(session: &mut Session, from: &str) -> sqlx::Result<(Vec<Provider>, Option<String>)> {
    let mut stored = directory::providers_from(&mut session.connection, from, PROVIDERS_AT_ONCE + 1).await?;
    let next = (stored.len() as i64 > PROVIDERS_AT_ONCE).then(|| stored.pop()).flatten();
    Ok((describe(session, stored).await?, next.map(|next| next.id)))
}

async fn describe(session: &mut Session, stored: Vec<directory::Provider>) -> sqlx::Result<Vec<Provider>> {
    let Session { connection, rules, policy, .. } = session;
    let ids: Vec<_> = stored.iter().map(|provider| provider.id.as_str()).collect();
    let mut lists = extended::of_providers(connection, &ids, LISTS_SHOWN).await?;
    let members = lists.values_mut().flat_map(|list| &mut list.members);
    let members = Vec::from_iter(members.map(|member| (member.peer.as_str(), &mut member.addresses)));
    rules.keep_served(connection, members).await?;
    let each = |list: fn(&directory::Provider) -> &Option<Vec<String>>| {
        Vec::from_iter(
            stored.iter().map(|provider| (provider.id.as_str(), list(provider).as_deref().unwrap_or_default())),
        )
    };
    let (advertised, put) = (each(|provider| &provider.advertised_addresses), each(|provider| &provider.put_addresses));
    let advertised = rules.judge(connection, Source::Ipni, Purpose::Explaining, &advertised).await?;
    let put = rules.judge(connection, Source::Put, Purpose::Explaining, &put).await?;

    let described = stored.into_iter().zip(advertised).zip(put).map(|((provider, mut addresses), put)| {
        addresses.merge(put);
        let own_lists = lists.range((provider.id.clone(), Vec::new())..).take_while(|((id, _), _)| *id == provider.id);
        Provider {
            extended: own_lists.map(|(_, list)| describe_list(list)).collect(),
            state: state(policy, &provider).into(),
            advertised_entries: provider.advertised_entries.unwrap_or_default() as u64,
            put_entries: provider.put_records.unwrap_or_default() as u64,
            peer_id: provider.id,
            addresses: addresses.served,
            dropped_addresses: addresses.dropped,
            consents: addresses.consents,
            last_advertisement: provider.last_advertisement.unwrap_or_default(),
            last_advertisement_time: provider.last_advertisement_at.unwrap_or_default(),
            publisher: provider.publisher.unwrap_or_default(),
            publisher_address: provider.publisher_address.unwrap_or_default(),
            lag: provider.lag.unwrap_or_default() as u64,
            last_error: provider.last_error.unwrap_or_default(),
            last_error_time: provider.last_error_at.unwrap_or_default(),
        }
    });
    Ok(described.collect())
}

fn describe_list(list: &extended::ExtendedList) -> ExtendedList {
    let members = list.members.iter().map(|member| ExtendedMember {
        peer_id: member.peer.clone(),
        addresses: member.addresses.clone(),
        metadata: member.metadata.clone(),
    });
    ExtendedList { context_id: list.context_id.clone(), overrides: list.overrides, members: members.collect() }
}
