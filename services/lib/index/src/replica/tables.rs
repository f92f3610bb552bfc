//! The rows that turn entries into records, within a budget of memory and past that on disk. What is here is current,
//! and what is not is read when a lookup needs it.

use std::{collections::BTreeMap, sync::Arc};

use foldhash::HashMap;
use waypost_policy::Policy;

use super::{
    page::{Address, List, Page, PageNumber},
    rows::{Grant, Known, Provider, PutPeer, Rows, Wanted},
    spill::Extent,
};
use crate::{PeerNumber, consents::Source, log::Change};

/// What a map and an allocation add to each row, roughly.
const OVERHEAD_BYTES: usize = 64;

#[derive(Default)]
pub(super) struct Tables {
    pub(super) policy: Arc<Policy>,
    pages: HashMap<PageNumber, Arc<Page>>,
    spilled: HashMap<PageNumber, Extent>,
    /// The disk took all that it was last offered.
    has_disk: bool,
    /// At least those that the pages name, in memory or on disk.
    providers: HashMap<Arc<str>, Provider>,
    put_peers: HashMap<PeerNumber, Arc<Option<PutPeer>>>,
    /// All of them, by peer.
    grants: HashMap<String, Vec<Grant>>,
    /// Of pages and peers, and of providers.
    row_bytes: usize,
    provider_bytes: usize,
    budget: usize,
}

/// Keeps rows from being evicted before the lookup that asked for them has read them.
pub(super) struct Pins {
    _pages: Vec<Arc<Page>>,
    _put_peers: Vec<Arc<Option<PutPeer>>>,
}

impl Tables {
    pub(super) fn new(budget: usize) -> Self {
        Self { budget, has_disk: true, ..Self::default() }
    }

    pub(super) fn bytes(&self) -> usize {
        self.row_bytes + self.provider_bytes + self.spilled.len() * OVERHEAD_BYTES
    }

    /// Whether rows that nobody has asked for yet are worth reading.
    pub(super) fn has_room(&self) -> bool {
        self.bytes() < self.budget / 4 * 3
    }

    /// The same for pages, which may go on to the disk.
    pub(super) fn has_room_for_pages(&self) -> bool {
        self.has_room() || self.has_disk && self.may_spill()
    }

    /// A page on disk keeps a little in memory.
    fn may_spill(&self) -> bool {
        self.bytes() - self.row_bytes < self.budget / 4 * 3
    }

    pub(super) fn extent(&self, number: PageNumber) -> Option<&Extent> {
        self.spilled.get(&number)
    }

    pub(super) fn page(&self, number: PageNumber) -> Option<&Page> {
        self.pages.get(&number).map(Arc::as_ref)
    }

    pub(super) fn provider(&self, id: &str) -> Option<&Provider> {
        self.providers.get(id)
    }

    pub(super) fn known(&self, id: &str) -> Option<Known> {
        self.providers.get_key_value(id).map(|(name, provider)| (Arc::clone(name), provider.lists_epoch))
    }

    /// The outer `None` means that it has not been read.
    pub(super) fn put_peer(&self, number: PeerNumber) -> Option<Option<&PutPeer>> {
        self.put_peers.get(&number).map(|peer| Option::as_ref(peer))
    }

    pub(super) fn has_consent(&self, peer: &str, source: Source, address: &str, now: i64) -> bool {
        let mut grants = self.grants.get(peer).into_iter().flatten();
        grants.any(|grant| grant.source == source && grant.until > now && grant.address == address)
    }

    /// The rows to read after a change: those that are here, and new ones while there is room.
    pub(super) fn outdated_by(&self, change: &Change) -> Wanted {
        let (has_room, has_room_for_pages) = (self.has_room(), self.has_room_for_pages());
        let is_here = |page: &PageNumber| self.pages.contains_key(page) || self.spilled.contains_key(page);
        let pages = change.contexts.iter().map(|&number| PageNumber::of(number));
        let put_peers = change.put_peers.iter().copied();
        Wanted {
            pages: pages.filter(|page| has_room_for_pages || is_here(page)).collect(),
            providers: change.providers.iter().filter(|id| self.providers.contains_key(id.as_str())).cloned().collect(),
            put_peers: put_peers.filter(|peer| has_room || self.put_peers.contains_key(peer)).collect(),
        }
    }

    pub(super) fn insert(&mut self, Rows { pages, providers, put_peers }: Rows) {
        for (number, page) in pages {
            self.spilled.remove(&number);
            self.row_bytes += page_bytes(&page);
            self.row_bytes -= self.pages.insert(number, Arc::new(page)).map_or(0, |old| page_bytes(&old));
        }
        for (id, provider) in providers {
            self.provider_bytes += provider_bytes(&provider);
            self.provider_bytes -= self.providers.insert(id, provider).map_or(0, |old| provider_bytes(&old));
        }
        for (number, peer) in put_peers {
            self.row_bytes += peer_bytes(&peer);
            self.row_bytes -= self.put_peers.insert(number, Arc::new(peer)).map_or(0, |old| peer_bytes(&old));
        }
    }

    pub(super) fn replace_grants(&mut self, grants: BTreeMap<String, Vec<Grant>>) {
        for (peer, grants) in grants {
            if grants.is_empty() {
                self.grants.remove(&peer);
            } else {
                self.grants.insert(peer, grants);
            }
        }
    }

    pub(super) fn pin(&self, wanted: &Wanted) -> Pins {
        Pins {
            _pages: wanted.pages.iter().filter_map(|number| self.pages.get(number).cloned()).collect(),
            _put_peers: wanted.put_peers.iter().filter_map(|number| self.put_peers.get(number).cloned()).collect(),
        }
    }

    /// Past the budget, drops about one row in eight, and returns the pages that should go to the disk. Lookups are
    /// spread evenly, so chance chooses as well as age would.
    pub(super) fn evict(&mut self) -> Vec<(PageNumber, Arc<Page>)> {
        if self.bytes() <= self.budget {
            return Vec::new();
        }
        let share = (self.bytes() as f64 - 0.875 * self.budget as f64) / self.row_bytes.max(1) as f64;
        let is_chosen = |users: usize| users == 1 && rand::random::<f64>() < share;
        let mut pages = Vec::from_iter(self.pages.extract_if(|_, page| is_chosen(Arc::strong_count(page))));
        self.row_bytes -= pages.iter().map(|(_, page)| page_bytes(page)).sum::<usize>();
        let peers = self.put_peers.extract_if(|_, peer| is_chosen(Arc::strong_count(peer)));
        self.row_bytes -= peers.map(|(_, peer)| peer_bytes(&peer)).sum::<usize>();

        if !self.may_spill() {
            pages.clear();
        }
        // Pages on disk do not tell which providers they name, so those can go only with all such pages.
        if self.provider_bytes > self.budget / 2 {
            (self.spilled, pages) = Default::default();
            let unnamed = self.providers.extract_if(|id, _| Arc::strong_count(id) == 1);
            self.provider_bytes -= unnamed.map(|(_, provider)| provider_bytes(&provider)).sum::<usize>();
        }
        pages
    }

    /// Takes the places of those evicted pages that could be written, before any other change.
    pub(super) fn add_spilled(&mut self, extents: Vec<(PageNumber, Extent)>, offered: usize) {
        self.has_disk = extents.len() == offered;
        self.spilled.extend(extents);
    }
}

fn page_bytes(page: &Page) -> usize {
    OVERHEAD_BYTES + page.bytes()
}

fn provider_bytes(provider: &Provider) -> usize {
    let list = provider.list.as_ref().map_or(0, List::bytes);
    2 * OVERHEAD_BYTES + size_of::<Provider>() + Address::bytes(&provider.addresses) + list
}

fn peer_bytes(peer: &Option<PutPeer>) -> usize {
    OVERHEAD_BYTES + size_of_val(peer) + peer.as_ref().map_or(0, |peer| peer.id.len() + Address::bytes(&peer.addresses))
}
