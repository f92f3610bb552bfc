//! Chooses which of a key's entries are served, and in what order, a part at a time.

use std::{collections::VecDeque, mem, sync::Arc};

use foldhash::{HashMap, HashSet};

use super::{
    entries::Matches,
    page::{Context, Offer, Page, PageNumber},
    records::Records,
    rows::{Provider, Wanted},
    spill::Extent,
    tables::Tables,
};
use crate::{ContextNumber, window::PutEntry};

/// A provider's first contexts with the same protocols come in their place, and any more after those of all others.
const FAIR_SHARE: usize = 100;
/// How many entries are looked at under one lock, and the most rows that are read at once.
const ENTRIES_AT_ONCE: usize = 32_768;
const PAGES_AT_ONCE: usize = 512;
const PEERS_AT_ONCE: usize = 1_024;

/// Which records a reader needs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shape {
    Every,
    /// It has no use for context IDs, so contexts that differ in nothing else may be left out.
    Distinct,
    /// Nor for more than a hundred of one provider with the same protocols.
    Sample,
}

pub(super) enum Progress {
    /// There is no more room, or the answer is done.
    Filled,
    Paused,
    /// Read it, and give it to [`Answer::take_page`].
    OnDisk(Extent),
    Lacks(Wanted),
}

pub(super) struct Answer {
    shape: Shape,
    puts: VecDeque<PutEntry>,
    contexts: VecDeque<ContextNumber>,
    /// What was last read from the disk. The page is `None` if it was damaged.
    read: Option<(Extent, Option<Page>)>,
    /// Those past their provider's share. They are admitted already.
    deferred: Vec<ContextNumber>,
    is_at_deferred: bool,
    /// By provider and protocols. `None` if there are too few contexts for that to matter.
    shares: Option<HashMap<Arc<str>, Vec<Share>>>,
    /// The contexts that were admitted: ascending by their own number, or by the one that they are part of.
    wholes: Vec<ContextNumber>,
    parts: HashSet<ContextNumber>,
    offers: HashSet<(Arc<str>, Arc<[u8]>)>,
}

struct Share {
    protocols: u64,
    taken: usize,
}

enum Verdict {
    Serve,
    Defer,
    Skip,
    /// So are all with the same offer and no list.
    SkipAlike,
}

impl Answer {
    pub(super) fn new(Matches { contexts, puts }: Matches, shape: Shape) -> Self {
        Self {
            shape,
            shares: (contexts.len() > FAIR_SHARE).then(HashMap::default),
            puts: puts.into(),
            contexts: contexts.into(),
            read: None,
            deferred: Vec::new(),
            is_at_deferred: false,
            wholes: Vec::new(),
            parts: HashSet::default(),
            offers: HashSet::default(),
        }
    }

    pub(super) fn is_done(&self) -> bool {
        self.puts.is_empty() && self.contexts.is_empty()
    }

    pub(super) fn take_page(&mut self, page: Option<Page>, extent: Extent) {
        self.read = Some((extent, page));
    }

    /// Adds records, those of signed PUTs first.
    pub(super) fn fill(&mut self, tables: &Tables, records: &mut Records) -> Progress {
        let obstacle = self
            .fill_with_puts(tables, records)
            .map(Progress::Lacks)
            .or_else(|| self.fill_with_contexts(tables, records));
        if self.contexts.is_empty() && !self.deferred.is_empty() {
            (self.contexts, self.is_at_deferred) = (mem::take(&mut self.deferred).into(), true);
        }
        match obstacle {
            Some(obstacle) => obstacle,
            None if records.has_room() && !self.is_done() => Progress::Paused,
            None => Progress::Filled,
        }
    }

    fn fill_with_puts(&mut self, tables: &Tables, records: &mut Records) -> Option<Wanted> {
        let count = Some(self.puts.len().min(PEERS_AT_ONCE)).filter(|count| *count > 0)?;
        let unread = self.puts.iter().take(count).map(|put| put.peer).filter(|&peer| tables.put_peer(peer).is_none());
        let wanted = Wanted { put_peers: unread.collect(), ..Wanted::default() };
        if !wanted.is_empty() {
            return Some(wanted);
        }
        let before = records.all.len();
        for _ in 0..count {
            let Some(put) = self.puts.pop_front_if(|_| records.has_room()) else { break };
            if let Some(peer) = tables.put_peer(put.peer).flatten().filter(|peer| tables.policy.allows(&peer.id)) {
                records.add_put(tables, peer);
            }
        }
        // So that the order does not depend on who came first.
        records.all[before..].sort_by(|one, other| one.peer_id.cmp(&other.peer_id));
        None
    }

    fn fill_with_contexts(&mut self, tables: &Tables, records: &mut Records) -> Option<Progress> {
        let stop_at = self.contexts.len().saturating_sub(ENTRIES_AT_ONCE);
        while self.puts.is_empty() && records.has_room() && self.contexts.len() > stop_at {
            let page_number = PageNumber::of(*self.contexts.front()?);
            let spilled;
            let page = match tables.page(page_number) {
                Some(page) => page,
                None => match self.spilled_page(tables, page_number) {
                    Ok(page) => {
                        spilled = page;
                        &spilled
                    }
                    Err(obstacle) => return Some(obstacle),
                },
            };
            let mut skipped_offers = 0;
            while let Some(number) =
                self.contexts.pop_front_if(|number| PageNumber::of(*number) == page_number && records.has_room())
            {
                let Some(context) = page.get(number) else { continue };
                if skipped_offers & context.offer_bit() != 0 && context.list().is_none() {
                    continue;
                }
                let Some(provider) = served_provider(tables, context.offer()) else {
                    skipped_offers |= context.offer_bit();
                    continue;
                };
                match self.admit(number, context) {
                    Verdict::Serve => records.add_context(tables, context, provider),
                    Verdict::Defer => self.deferred.push(number),
                    Verdict::Skip => {}
                    Verdict::SkipAlike => skipped_offers |= context.offer_bit(),
                }
            }
        }
        None
    }

    fn spilled_page(&mut self, tables: &Tables, number: PageNumber) -> Result<Page, Progress> {
        let page = match (tables.extent(number), self.read.take()) {
            (Some(extent), Some((read, page))) if extent.is(&read) => page,
            (Some(extent), _) => return extent.try_read().ok_or_else(|| Progress::OnDisk(extent.clone())),
            (None, _) => None,
        };
        page.ok_or_else(|| {
            let mut wanted = Wanted { pages: [number].into(), ..Wanted::default() };
            for page in self.contexts.iter().take(ENTRIES_AT_ONCE).map(|&number| PageNumber::of(number)) {
                if wanted.pages.len() < PAGES_AT_ONCE && tables.page(page).is_none() && tables.extent(page).is_none() {
                    wanted.pages.insert(page);
                }
            }
            Progress::Lacks(wanted)
        })
    }

    fn admit(&mut self, number: ContextNumber, context: Context<'_>) -> Verdict {
        let is_the_only_one = self.contexts.is_empty() && self.wholes.is_empty() && self.parts.is_empty();
        if self.is_at_deferred || is_the_only_one {
            return Verdict::Serve;
        }
        let offer = context.offer();
        let is_past_share = self.share_of(offer).is_some_and(|taken| *taken >= FAIR_SHARE);
        let mut is_repeat = || !self.offers.insert((Arc::clone(&offer.provider), Arc::clone(&offer.metadata)));
        let is_needless = match self.shape {
            _ if context.list().is_some() => false,
            Shape::Every => false,
            Shape::Distinct => is_repeat(),
            Shape::Sample => is_past_share || is_repeat(),
        };
        match context.part_of() {
            _ if is_needless => return Verdict::SkipAlike,
            Some(whole) if self.wholes.binary_search(&whole).is_ok() || !self.parts.insert(whole) => {
                return Verdict::Skip;
            }
            None if self.parts.contains(&number) => return Verdict::Skip,
            None => self.wholes.push(number),
            Some(_) => {}
        }
        self.share_of(offer).into_iter().for_each(|taken| *taken += 1);
        if is_past_share { Verdict::Defer } else { Verdict::Serve }
    }

    /// How many contexts with this provider and these protocols were admitted.
    fn share_of(&mut self, offer: &Offer) -> Option<&mut usize> {
        let by_provider = self.shares.as_mut()?;
        if !by_provider.contains_key(&offer.provider) {
            by_provider.insert(Arc::clone(&offer.provider), Vec::new());
        }
        let shares = by_provider.get_mut(&offer.provider)?;
        if shares.iter().all(|share| share.protocols != offer.protocols) {
            shares.push(Share { protocols: offer.protocols, taken: 0 });
        }
        shares.iter_mut().find(|share| share.protocols == offer.protocols).map(|share| &mut share.taken)
    }
}

/// The provider, if it and the publisher are allowed and in good standing.
fn served_provider<'a>(tables: &'a Tables, offer: &Offer) -> Option<&'a Provider> {
    let publisher = offer.publisher.as_deref().unwrap_or(&offer.provider);
    tables.provider(&offer.provider).filter(|provider| {
        let is_allowed = tables.policy.allows(&offer.provider) && tables.policy.allows(publisher);
        is_allowed && provider.is_served && provider.hidden_publishers.iter().all(|hidden| hidden != publisher)
    })
}
