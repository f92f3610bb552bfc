//! Turns context numbers and peers into the records that are served.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    sync::Arc,
};

use waypost_index::{
    consents::Source,
    extended::{self, ExtendedLists, ExtendedMember},
    lookup::{self, Context},
};
use waypost_proto::Record;

use crate::{
    addresses::{Judged, Purpose},
    session::Session,
};

/// All that is needed to make the records of some contexts and peers, with only servable addresses left in it.
#[derive(Default)]
pub(crate) struct Resolved {
    contexts: HashMap<i64, Arc<Context>>,
    provider_addresses: HashMap<String, Vec<String>>,
    put_addresses: HashMap<String, Judged>,
    extended: ExtendedLists,
}

impl Resolved {
    pub(crate) async fn load(session: &mut Session, numbers: &[i64], put_peers: &[&str]) -> sqlx::Result<Self> {
        let Session { connection, rules, policy, contexts, .. } = session;
        let mut resolved = Self::default();
        if !put_peers.is_empty() {
            let mut stored = lookup::put_addresses(connection, put_peers).await?;
            stored.retain(|(peer, _)| policy.allows(peer));
            let lists = Vec::from_iter(stored.iter().map(|(peer, addresses)| (peer.as_str(), addresses.as_slice())));
            let judged = rules.judge(connection, Source::Put, Purpose::Serving, &lists).await?;
            resolved.put_addresses = stored.into_iter().map(|(peer, _)| peer).zip(judged).collect();
        }
        contexts.load(connection, numbers).await?;
        resolved.contexts.reserve(numbers.len());
        for (context, addresses) in numbers.iter().filter_map(|&number| contexts.get(number)) {
            if policy.allows(&context.provider) && policy.allows(&context.publisher) {
                resolved.contexts.insert(context.number, Arc::clone(context));
                if !resolved.provider_addresses.contains_key(&context.provider) {
                    resolved.provider_addresses.insert(context.provider.clone(), addresses.to_vec());
                }
            }
        }

        let extending = resolved.contexts.values().filter(|context| context.has_extended);
        let names: BTreeSet<(&str, &[u8])> = extending
            .flat_map(|context| [(&*context.provider, &*context.context_id), (&*context.provider, &[][..])])
            .collect();
        if !names.is_empty() {
            resolved.extended = extended::named(connection, &Vec::from_iter(names)).await?;
            for ((provider, _), list) in &mut resolved.extended {
                // The specification gives a member without addresses no effect. The provider itself may leave them out.
                list.members.retain(|member| !member.addresses.is_empty() || member.peer == *provider);
                list.members.retain(|member| !policy.blocks(&member.peer));
            }
        }

        let own = resolved.provider_addresses.iter_mut().map(|(peer, addresses)| (peer.as_str(), addresses));
        let lists = own.chain(member_addresses(&mut resolved.extended)).collect();
        rules.keep_served(connection, lists).await?;
        Ok(resolved)
    }

    pub(crate) fn put_record(&self, peer: &str) -> Option<Record> {
        let judged = self.put_addresses.get(peer)?;
        let (addresses, metadata) = (judged.served.clone(), judged.put_metadata());
        Some(Record { peer_id: peer.to_owned(), addresses, context_id: Vec::new(), metadata })
    }

    /// The records of one context: its provider's, then its extended providers'. None if the context is not live, or
    /// was `seen` under another number.
    pub(crate) fn context_records<'a>(
        &'a self,
        number: i64,
        seen: &mut HashSet<i64>,
    ) -> impl Iterator<Item = Record> + use<'a> {
        let context = self.contexts.get(&number).filter(|context| seen.insert(context.identity));
        context.into_iter().flat_map(|context| {
            let record = |peer: &str, addresses: &[String], metadata: &[u8]| Record {
                peer_id: peer.to_owned(),
                addresses: addresses.to_vec(),
                context_id: context.context_id.clone(),
                metadata: if metadata.is_empty() { &context.metadata } else { metadata }.to_vec(),
            };
            let addresses = self.provider_addresses.get(&context.provider).map_or(&[][..], Vec::as_slice);
            let own = record(&context.provider, addresses, &context.metadata);
            let others = self.members(context).map(move |member| {
                let is_own = member.peer == context.provider && member.addresses.is_empty();
                record(&member.peer, if is_own { addresses } else { &member.addresses }, &member.metadata)
            });
            std::iter::once(own).chain(others)
        })
    }

    fn members<'a>(&'a self, context: &'a Context) -> impl Iterator<Item = &'a ExtendedMember> {
        let list =
            |id: &[u8]| context.has_extended.then(|| self.extended.get(&(context.provider.clone(), id.to_vec())))?;
        let for_context = list(&context.context_id).filter(|_| !context.context_id.is_empty());
        let for_chain = list(&[]).filter(|_| !for_context.is_some_and(|list| list.overrides));
        // Every list names the provider itself, which adds a record only if it brings other metadata.
        for_context.into_iter().chain(for_chain).flat_map(|list| &list.members).filter(|member| {
            member.peer != context.provider || !member.metadata.is_empty() && member.metadata != context.metadata
        })
    }
}

pub(crate) fn member_addresses(lists: &mut ExtendedLists) -> impl Iterator<Item = (&str, &mut Vec<String>)> {
    lists.values_mut().flat_map(|list| &mut list.members).map(|member| (member.peer.as_str(), &mut member.addresses))
}
