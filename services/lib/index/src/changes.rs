//! The effects of a series of advertisements, gathered in memory and written in one transaction.

use std::{collections::BTreeMap, mem, sync::Arc};

use crate::{
    ContextNumber, Key, Write,
    contexts::{self, ContextChange, ContextName},
    providers::{self, ProviderChange},
    tail::{Group, Owner},
};
pub use crate::{contexts::Adding, providers::Origin};

/// Call its methods in the order of the chain. Entries are added first and then given to a context, so that an
/// advertisement can be cut off by a commit anywhere.
#[derive(Default)]
pub struct Changes {
    /// Added, and not yet given to a context.
    open: Vec<Arc<[Key]>>,
    entry_count: usize,
    contexts: BTreeMap<ContextName, PendingContext>,
    providers: BTreeMap<String, ProviderChange>,
    finished_stages: Vec<ContextNumber>,
    discarded_stages: Vec<ContextNumber>,
}

#[derive(Default)]
struct PendingContext {
    change: ContextChange,
    keys: Vec<Arc<[Key]>>,
}

/// A provider, a context ID, and the context's metadata, or `None` if what it had is removed.
pub type ChangedContext<'a> = (&'a str, &'a [u8], Option<&'a [u8]>);

impl Changes {
    /// Adds entries for the next [`put_context`](Self::put_context).
    pub fn add_entries(&mut self, keys: &[Key]) {
        self.open.extend((!keys.is_empty()).then(|| keys.into()));
        self.entry_count += keys.len();
    }

    /// Sets a context's metadata and gives it the entries just added, and those that earlier commits staged.
    pub fn put_context(&mut self, adding: Adding<'_>, metadata: &[u8]) {
        let added = mem::take(&mut self.open);
        self.finished_stages.extend(adding.staged);
        let PendingContext { change, keys } = self.context(adding.provider, adding.context_id);
        change.metadata = Some(metadata.to_vec());
        if !added.is_empty() {
            change.entries += count(&added);
            change.position.get_or_insert(adding.position);
            keys.extend(added);
        }
    }

    /// Removes a context with its extended providers and all the entries it has so far.
    pub fn remove_context(&mut self, provider: &str, context_id: &[u8]) {
        let change = ContextChange { remove_stored: true, ..ContextChange::default() };
        *self.context(provider, context_id) = PendingContext { change, keys: Vec::new() };
        self.provider(provider).remove_context(context_id);
    }

    /// Gives up the entries that earlier commits staged for an advertisement.
    pub fn discard_staged(&mut self, staged: ContextNumber) {
        self.discarded_stages.push(staged);
    }

    /// The pending change to a provider's own record.
    pub fn provider(&mut self, provider: &str) -> &mut ProviderChange {
        self.providers.entry(provider.to_owned()).or_default()
    }

    /// Each list of addresses that will be stored, with its peer.
    pub fn address_lists(&self) -> impl Iterator<Item = (&str, &[String])> {
        self.providers.iter().flat_map(|(provider, change)| {
            let members = change.extended.values().flat_map(|list| &list.members);
            let own = change.addresses.as_ref().map(|advertised| (provider.as_str(), advertised.addresses.as_slice()));
            own.into_iter().chain(members.map(|member| (member.peer.as_str(), member.addresses.as_slice())))
        })
    }

    /// Each context that changes.
    pub fn contexts(&self) -> impl Iterator<Item = ChangedContext<'_>> {
        self.contexts.iter().map(|((provider, id), PendingContext { change, .. })| {
            (provider.as_str(), id.as_slice(), change.metadata.as_deref().filter(|_| !change.remove_stored))
        })
    }

    /// Whether no provider is touched.
    pub fn is_empty(&self) -> bool {
        self.providers.is_empty()
    }

    /// How many entries are held in memory, at 12 bytes each.
    pub fn entry_count(&self) -> usize {
        self.entry_count
    }

    /// Writes everything. Returns the number under which the entries of the `unfinished` advertisement are staged, once
    /// it has any.
    pub async fn write(
        &self,
        write: &mut Write<'_>,
        origin: &Origin<'_>,
        unfinished: Option<Adding<'_>>,
    ) -> sqlx::Result<Option<ContextNumber>> {
        let (gaining, no_change) = (unfinished.filter(|_| !self.open.is_empty()), ProviderChange::default());
        let mut providers = BTreeMap::from_iter(gaining.map(|gaining| (gaining.provider, &no_change)));
        providers.extend(self.providers.iter().map(|(provider, change)| (provider.as_str(), change)));
        // First, and in key order: these row locks keep two publishers of one provider apart.
        for (provider, change) in providers {
            providers::apply(write, provider, origin, change).await?;
        }
        for &staged in &self.discarded_stages {
            contexts::discard(write, staged).await?;
        }
        for &staged in &self.finished_stages {
            contexts::make_live(write, staged).await?;
        }

        let changes = Vec::from_iter(self.contexts.iter().map(|(name, pending)| (name, &pending.change)));
        let removed = changes.iter().filter(|(_, change)| change.remove_stored).map(|(name, _)| *name);
        contexts::remove(write, Vec::from_iter(removed)).await?;
        for (name, number) in contexts::put(write, origin, changes).await? {
            add_to(write, number, self.contexts.get(&name).map_or(&[], |pending| &pending.keys));
        }
        let Some(gaining) = gaining else { return Ok(unfinished.and_then(|unfinished| unfinished.staged)) };
        let staged = contexts::stage(write, origin, &gaining, count(&self.open)).await?;
        add_to(write, staged, &self.open);
        Ok(Some(staged))
    }

    fn context(&mut self, provider: &str, context_id: &[u8]) -> &mut PendingContext {
        self.provider(provider);
        self.contexts.entry((provider.to_owned(), context_id.to_vec())).or_default()
    }
}

fn count(lists: &[Arc<[Key]>]) -> i64 {
    lists.iter().map(|keys| keys.len() as i64).sum()
}

fn add_to(write: &mut Write<'_>, number: ContextNumber, lists: &[Arc<[Key]>]) {
    write.entries.extend(lists.iter().map(|keys| Group { owner: Owner::Context(number), keys: Arc::clone(keys) }));
}
