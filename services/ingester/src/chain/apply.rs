//! Applies queued advertisements, oldest first.

mod fill;

use std::collections::{HashSet, VecDeque};

use waypost_formats::{
    Cid,
    advertisement::{Advertisement, ExtendedProviders},
    metadata, peer,
};
use waypost_index::{
    changes::Adding,
    extended::{ExtendedList, ExtendedMember},
    providers,
};

use self::fill::Read;
use super::{
    Fault,
    batch::{Batch, Open},
    entries::Reader,
    has_usable_address,
    quota::Allowances,
    source::Source,
    turn::Turn,
};
use crate::{
    storable,
    store::{
        outcomes::Outcome,
        queue::{self, Progress, Queued},
    },
};

/// Advertisements whose entries are fetched while an earlier one is applied.
const READ_AHEAD: usize = 6;

/// A queued advertisement, decoded.
struct Job {
    position: i64,
    cid: Cid,
    progress: Progress,
    is_newest: bool,
    /// Or the reason to skip it whole.
    work: Result<Work, String>,
}

struct Work {
    advertisement: Advertisement,
    provider: String,
    action: Action,
}

enum Action {
    Remove,
    /// Addresses and extended providers, which every other action updates too.
    UpdateProvider,
    UpdateMetadata,
    AddEntries(Option<Reader>),
    SkipEntries(&'static str),
}

struct Applier<'a> {
    turn: &'a mut Turn,
    source: &'a Source,
    batch: Batch,
    /// Providers known to have a usable address.
    reachable: HashSet<String>,
    allowances: Allowances,
}

/// Applies the queue until it is empty or the turn is over.
pub(super) async fn queued(turn: &mut Turn, source: &Source) -> Result<(), Fault> {
    let mut after = 0;
    while turn.claim.queued > 0 && !turn.is_over() {
        let page = queue::page(&turn.ingester.chains.current(), &turn.claim.id, after).await?;
        after = page.last().ok_or_else(|| Fault::Ours("the queue is shorter than its count".to_owned()))?.position;
        let newest = (page.len() as i64 == turn.claim.queued).then_some(after);
        let jobs = page.into_iter().map(|queued| Job::new(queued, newest));
        let (batch, reachable, allowances) = Default::default();
        Applier { turn, source, batch, reachable, allowances }.apply_all(jobs).await?;
    }
    Ok(())
}

impl Job {
    fn new(queued: Queued, newest: Option<i64>) -> Self {
        let Queued { position, cid, block, is_removed_later, progress } = queued;
        let work = block.and_then(|block| {
            let advertisement = Advertisement::decode(&cid, &block).map_err(|error| error.to_string())?;
            let provider = peer::parse(&advertisement.provider).map_err(|error| error.to_string())?.to_base58();
            let action = match (advertisement.has_entries(), advertisement.metadata.is_empty()) {
                _ if advertisement.is_removal => Action::Remove,
                (false, true) => Action::UpdateProvider,
                (false, false) => Action::UpdateMetadata,
                (true, true) => Action::SkipEntries("it has entries but no Metadata to say how they are retrieved"),
                // Publishers stop serving removed entries.
                (true, false) if is_removed_later => Action::SkipEntries("a later advertisement removes its context"),
                (true, false) => Action::AddEntries(None),
            };
            Ok(Work { advertisement, provider, action })
        });
        Self { position, cid, progress, is_newest: newest == Some(position), work }
    }
}

impl Applier<'_> {
    async fn apply_all(mut self, mut jobs: impl Iterator<Item = Job>) -> Result<(), Fault> {
        let mut ahead = VecDeque::new();
        loop {
            for mut job in jobs.by_ref().take(READ_AHEAD - ahead.len()) {
                if let Ok(Work { advertisement, provider, action: Action::AddEntries(reader) }) = &mut job.work
                    && (self.reachable.contains(provider) || has_usable_address(&advertisement.addresses))
                {
                    *reader = Some(self.start_reading(advertisement, &job.progress));
                }
                ahead.push_back(job);
            }
            let Some(job) = ahead.pop_front().filter(|_| !self.turn.is_over()) else { break };
            let Some(outcome) = self.apply(job).await? else { break };
            self.batch.finish(outcome);
            if self.batch.is_due_after_change(self.turn) {
                self.batch.commit(self.turn, None).await?;
            }
        }
        self.batch.commit(self.turn, None).await
    }

    /// `None` if the turn ended first.
    async fn apply(&mut self, job: Job) -> Result<Option<Outcome>, Fault> {
        let Job { position, cid, mut progress, is_newest, work } = job;
        let mut notes = Vec::new();
        let skipped = match work {
            Err(reason) => Some(reason),
            Ok(Work { advertisement, provider, action }) => {
                let Advertisement { context_id, metadata, .. } = &advertisement;
                let mut sets_metadata = matches!(action, Action::UpdateMetadata);
                let skipped = match action {
                    Action::Remove => {
                        self.batch.changes.remove_context(&provider, context_id);
                        self.allowances.note_removal(&provider);
                        None
                    }
                    Action::UpdateProvider | Action::UpdateMetadata => None,
                    Action::SkipEntries(reason) => Some(reason.to_owned()),
                    Action::AddEntries(reader) => {
                        self.require_address(&provider, &advertisement, cid).await?;
                        let reader = reader.unwrap_or_else(|| self.start_reading(&advertisement, &progress));
                        let open = Open { position, provider: &provider, context_id, progress: &mut progress };
                        let abandoned = match self.read_entries(reader, open, cid, is_newest).await? {
                            Read::Whole => None,
                            Read::Abandoned(reason) => Some(reason),
                            Read::TurnOver => return Ok(None),
                        };
                        // What was read before the end is verified, and worth keeping.
                        sets_metadata = abandoned.is_none() || progress.multihashes > 0;
                        abandoned
                    }
                };
                if sets_metadata {
                    let adding =
                        Adding { position, provider: &provider, context_id, staged: progress.staged_context.take() };
                    self.batch.changes.put_context(adding, metadata);
                    self.batch.changes.provider(&provider).protocols.extend(metadata::protocol_names(metadata));
                }
                notes.extend(self.update_provider(provider, advertisement, cid));
                skipped
            }
        };

        if let Some(staged) = progress.staged_context {
            self.batch.changes.discard_staged(staged);
            progress = Progress::default();
        }
        let Progress { multihashes, ignored_entries, .. } = progress;
        if ignored_entries > 0 {
            notes
                .push(format!("{ignored_entries} of its entries were ignored: they are not multihashes, or too short"));
        }
        let indexed = skipped.is_none();
        let reason = storable::text(&Vec::from_iter(skipped.into_iter().chain(notes)).join("; "));
        Ok(Some(Outcome { position, indexed, reason, multihashes, ignored_entries }))
    }

    /// Returns a note if the advertisement's addresses were of no use.
    fn update_provider(&mut self, provider: String, advertisement: Advertisement, cid: Cid) -> Option<String> {
        let change = self.batch.changes.provider(&provider);
        change.last_advertisement = Some(cid.to_bytes());
        if let Some(extended) = advertisement.extended {
            change.set_extended(extended_list(advertisement.context_id, extended));
        }
        if !has_usable_address(&advertisement.addresses) {
            let note = "each of its addresses is malformed or a wildcard, so the provider keeps those it had";
            return (!advertisement.addresses.is_empty()).then(|| note.to_owned());
        }
        change.addresses = Some(storable::addresses(&advertisement.addresses));
        self.reachable.insert(provider);
        None
    }

    /// Content that nobody could retrieve is not worth fetching, so the chain waits here for an address.
    async fn require_address(&mut self, provider: &str, advertisement: &Advertisement, cid: Cid) -> Result<(), Fault> {
        let pool = &self.turn.ingester.chains.current();
        if self.reachable.contains(provider) || has_usable_address(&advertisement.addresses) {
            return Ok(());
        }
        if !has_usable_address(&providers::addresses(pool, provider).await?) {
            let later = queue::newest_with_addresses(pool, &self.turn.claim.id, provider).await?;
            let Some(later) = later.and_then(|(cid, block)| Advertisement::decode(&cid, &block).ok()) else {
                self.batch.commit(self.turn, None).await?;
                return Err(Fault::Publisher(format!(
                    "advertisement {cid} waits because the provider {provider} has no usable address. Publish an \
                     advertisement with one that is neither malformed nor a wildcard"
                )));
            };
            self.batch.changes.provider(provider).addresses = Some(storable::addresses(&later.addresses));
        }
        self.reachable.insert(provider.to_owned());
        Ok(())
    }
}

fn extended_list(context_id: Vec<u8>, extended: ExtendedProviders) -> ExtendedList {
    let members = extended.providers.into_iter().filter_map(|member| {
        let peer = peer::parse(&member.id).ok()?.to_base58();
        Some(ExtendedMember { peer, addresses: storable::addresses(&member.addresses), metadata: member.metadata })
    });
    ExtendedList { context_id, overrides: extended.overrides, members: members.collect() }
}
