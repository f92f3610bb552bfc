//! The effects of a series of advertisements, gathered in memory and written in one transaction.

use std::collections::BTreeMap;

use sqlx::PgConnection;

use crate::{
    Key,
    contexts::{self, ContextChange, ContextName},
    entries::Entries,
    providers::{self, ProviderChange, Standing},
    runs,
};

/// Call its methods in the order of the chain. Entries are added first and then given to a context, so that an
/// advertisement can be cut off by a commit anywhere.
#[derive(Default)]
pub struct Changes {
    /// Until the commit an entry's context number is a slot: the count of contexts put before it was added.
    entries: Entries,
    entry_count: usize,
    open_slot: usize,
    open_slot_entries: i64,
    contexts: BTreeMap<ContextName, ContextChange>,
    providers: BTreeMap<String, ProviderChange>,
    finished_stages: Vec<i64>,
    discarded_stages: Vec<i64>,
}

/// The chain that changes come from.
pub struct Origin<'a> {
    pub publisher: &'a str,
    pub standing: Standing,
    /// Entries join only a context row that began above this position. Older ones may be on an abandoned branch.
    pub lineage_floor: i64,
    /// The entries come after those of later advertisements, and join only a row that their own began.
    pub is_late: bool,
}

/// A provider, a context ID, and the context's metadata, or `None` if what it had is removed.
pub type ChangedContext = (String, Vec<u8>, Option<Vec<u8>>);

/// An advertisement whose entries are being added.
pub struct Adding<'a> {
    /// In its publisher's chain.
    pub position: i64,
    pub provider: &'a str,
    pub context_id: &'a [u8],
    /// What an earlier commit returned for it.
    pub staged: Option<i64>,
}

impl Changes {
    /// Adds entries for the next [`put_context`](Self::put_context).
    pub fn add_entries(&mut self, keys: &[Key]) {
        keys.iter().for_each(|key| self.entries.push(key, self.open_slot as i64));
        self.entry_count += keys.len();
        self.open_slot_entries += keys.len() as i64;
    }

    /// Sets a context's metadata and gives it the entries just added, and those that earlier commits staged.
    pub fn put_context(&mut self, adding: Adding<'_>, metadata: &[u8]) {
        let (slot, entries) = (self.open_slot, std::mem::take(&mut self.open_slot_entries));
        self.open_slot += 1;
        self.finished_stages.extend(adding.staged);
        let change = self.context(adding.provider, adding.context_id);
        change.metadata = Some(metadata.to_vec());
        if entries > 0 {
            change.slots.push(slot);
            change.entries += entries;
            change.position.get_or_insert(adding.position);
        }
    }

    /// Removes a context with its extended providers and all the entries it has so far.
    pub fn remove_context(&mut self, provider: &str, context_id: &[u8]) {
        *self.context(provider, context_id) = ContextChange { remove_stored: true, ..ContextChange::default() };
        self.provider(provider).remove_context(context_id);
    }

    /// Gives up the entries that earlier commits staged for an advertisement.
    pub fn discard_staged(&mut self, staged: i64) {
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
    pub fn contexts(&self) -> impl Iterator<Item = ChangedContext> {
        self.contexts.iter().map(|((provider, id), change)| {
            (provider.clone(), id.clone(), change.metadata.clone().filter(|_| !change.remove_stored))
        })
    }

    /// Whether no provider is touched.
    pub fn is_empty(&self) -> bool {
        self.providers.is_empty()
    }

    /// How many entries are held in memory, at 16 bytes each.
    pub fn entry_count(&self) -> usize {
        self.entry_count
    }

    /// Writes everything within the caller's transaction. Returns the number under which the entries of the
    /// `unfinished` advertisement are staged, once it has any.
    pub async fn write(
        mut self,
        transaction: &mut PgConnection,
        origin: &Origin<'_>,
        unfinished: Option<Adding<'_>>,
    ) -> sqlx::Result<Option<i64>> {
        let gaining = unfinished.as_ref().filter(|_| self.open_slot_entries > 0);
        if let Some(gaining) = gaining {
            self.provider(gaining.provider);
        }
        // First, and in key order: these row locks keep two publishers of one provider apart.
        for (provider, change) in &self.providers {
            providers::apply(transaction, provider, origin, change).await?;
        }
        for &staged in &self.discarded_stages {
            contexts::discard(transaction, staged).await?;
        }
        for &staged in &self.finished_stages {
            contexts::make_live(transaction, staged).await?;
        }

        let mut numbers = vec![None; self.open_slot + 1];
        for (slot, number) in contexts::apply(transaction, origin, &self.contexts).await? {
            numbers[slot] = Some(number);
        }
        let staged = match gaining {
            Some(gaining) => Some(contexts::stage(transaction, origin, gaining, self.open_slot_entries).await?),
            None => unfinished.and_then(|unfinished| unfinished.staged),
        };
        numbers[self.open_slot] = staged;

        runs::add(transaction, self.entries, move |slot| numbers[slot as usize]).await?;
        Ok(staged)
    }

    fn context(&mut self, provider: &str, context_id: &[u8]) -> &mut ContextChange {
        self.provider(provider);
        self.contexts.entry((provider.to_owned(), context_id.to_vec())).or_default()
    }
}
