//! What one queued advertisement asks for.

use waypost_formats::{
    Cid,
    advertisement::{Advertisement, ExtendedProviders},
    network::Networks,
    peer,
};
use waypost_index::extended::{ExtendedList, ExtendedMember};

use crate::{
    chain::{addresses::Fitness, entries::Reader, memo::Memo},
    storable,
    store::queue::{Progress, Queued, Replay},
};

pub(super) struct Job {
    pub(super) position: i64,
    pub(super) cid: Cid,
    pub(super) progress: Progress,
    pub(super) is_newest: bool,
    pub(super) replay: Option<Replay>,
    /// Or the reason to skip it whole.
    pub(super) work: Result<Work, String>,
}

pub(super) struct Work {
    pub(super) advertisement: Advertisement,
    pub(super) provider: String,
    /// Of its addresses.
    pub(super) fitness: Fitness,
    pub(super) action: Action,
    pub(super) extended: Option<ExtendedList>,
}

pub(super) enum Action {
    Remove,
    /// Addresses and extended providers, which every other action updates too.
    UpdateProvider,
    UpdateMetadata,
    AddEntries(Option<Reader>),
    SkipEntries(&'static str),
}

/// Turns a page of the queue into jobs.
pub(super) struct Planner<'a> {
    networks: &'a Networks,
    /// The position of the queue's last advertisement, if it is on this page.
    newest: Option<i64>,
    provider: Memo<str, Result<String, String>>,
    fitness: Memo<[String], Fitness>,
}

impl<'a> Planner<'a> {
    pub(super) fn new(networks: &'a Networks, newest: Option<i64>) -> Self {
        Self { networks, newest, provider: Memo::default(), fitness: Memo::default() }
    }

    pub(super) fn job(&mut self, queued: Queued) -> Job {
        let Queued { position, cid, block, is_removed_later, replay, progress } = queued;
        let work = block.and_then(|block| {
            let mut advertisement = Advertisement::decode(&cid, &block).map_err(|error| error.to_string())?;
            let provider = self.provider.get(&advertisement.provider, |text| {
                peer::parse(text).map(|peer| peer.to_base58()).map_err(|error| error.to_string())
            })?;
            let fitness = self.fitness.get(&advertisement.addresses, |addresses| Fitness::of(addresses, self.networks));
            let action = match (advertisement.has_entries(), advertisement.metadata.is_empty()) {
                _ if advertisement.is_removal => Action::Remove,
                (false, true) => Action::UpdateProvider,
                (false, false) => Action::UpdateMetadata,
                (true, true) => Action::SkipEntries("it has entries but no Metadata to say how they are retrieved"),
                // Publishers stop serving removed entries.
                (true, false) if is_removed_later => Action::SkipEntries("a later advertisement removes its context"),
                (true, false) => Action::AddEntries(None),
            };
            let extended = advertisement.extended.take().map(|list| extended_list(&advertisement.context_id, list));
            let mut work = Work { advertisement, provider, fitness, action, extended };
            if let Some(replay) = &replay {
                work.leave_out_the_past(replay);
            }
            Ok(work)
        });
        Job { position, cid, progress, is_newest: self.newest == Some(position), replay, work }
    }
}

impl Work {
    /// A resync must not take what is served through the chain's earlier states, nor remove anything a second time.
    fn leave_out_the_past(&mut self, replay: &Replay) {
        if replay.was_applied() && matches!(self.action, Action::Remove) {
            self.action = Action::UpdateProvider;
        }
        if let Some(metadata) = &replay.final_metadata {
            self.advertisement.metadata.clone_from(metadata);
        }
        self.extended.take_if(|list| replay.is_list_replaced || replay.was_applied() && list.clears_all());
    }
}

fn extended_list(context_id: &[u8], extended: ExtendedProviders) -> ExtendedList {
    let members = extended.providers.into_iter().filter_map(|member| {
        let peer = peer::parse(&member.id).ok()?.to_base58();
        Some(ExtendedMember { peer, addresses: storable::addresses(&member.addresses), metadata: member.metadata })
    });
    ExtendedList { context_id: context_id.to_vec(), overrides: extended.overrides, members: members.collect() }
}
