//! What a reader keeps in memory of each run: which keys it lacks, and where Postgres has put its pages.
//!
//! Once written, a key range of a run only ever loses entries, so its filter never goes stale. Whatever else is taken from here, the
//! statement that relies on it also checks.

mod load;

use std::sync::{
    PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard,
    atomic::{AtomicBool, Ordering},
};

use fastbloom::BloomFilter;

use crate::{Key, entries::Entry, key::RANGES};

/// A run's ID and the time of its making: a restored database may give the ID to another.
pub(crate) type RunName = [u8; 16];

macro_rules! run_name {
    () => {
        "int8send(id) || timestamptz_send(created_at)"
    };
}
pub(crate) use run_name;

/// The outlines of one database's runs, for any number of readers and one loader.
#[derive(Default)]
pub struct Outlines {
    budget_bytes: usize,
    /// Every run that the loader last saw.
    runs: RwLock<Vec<Outline>>,
    /// Set by the loader, and cleared by a reader that could not finish by address.
    is_worth_trying: AtomicBool,
    have_pages_moved: AtomicBool,
}

/// Each list has an item for each of the run's first so many key ranges.
#[derive(Default)]
struct Outline {
    name: RunName,
    filters: Vec<BloomFilter>,
    directories: Vec<Directory>,
}

/// For each page in order, its last position in 8 bytes and then its `ctid` in 6, all big-endian.
struct Directory(Vec<u8>);

/// The runs that need no probe.
pub(crate) struct Skips {
    pub(crate) runs: Vec<RunName>,
    /// For each key. Bit 1 is for the first of `runs`.
    pub(crate) masks: Vec<i64>,
}

/// Every page that may hold one of some keys, provided that the index has exactly these `runs`.
pub(crate) struct Addresses {
    pub(crate) runs: Vec<RunName>,
    pub(crate) pages: Vec<WantedPage>,
}

pub(crate) struct WantedPage {
    /// Of the key that it is wanted for.
    pub(crate) place: usize,
    pub(crate) run: i64,
    pub(crate) last_position: i64,
    pub(crate) ctid: String,
}

impl Outlines {
    /// None yet, and never more than about `budget_bytes`.
    pub fn new(budget_bytes: usize) -> Self {
        Self { budget_bytes, ..Self::default() }
    }

    /// The memory that they take.
    pub fn bytes(&self) -> usize {
        let of_run = |run: &Outline| {
            let filters = run.filters.iter().map(|filter| filter.num_bits() / 8);
            filters.chain(run.directories.iter().map(|directory| directory.0.len())).sum::<usize>()
        };
        self.runs().iter().map(of_run).sum()
    }

    /// Drops them all. Call it when the loader's connection is lost: after a failover, a merge may be done again with
    /// another result.
    pub fn clear(&self) {
        self.is_worth_trying.store(false, Ordering::Relaxed);
        self.have_pages_moved.store(false, Ordering::Relaxed);
        self.runs_mut().clear();
    }

    /// Whether a page was not at its address, as after `VACUUM FULL`. Only [`Self::clear`] mends that.
    pub fn have_pages_moved(&self) -> bool {
        self.have_pages_moved.load(Ordering::Relaxed)
    }

    pub(crate) fn note_moved_page(&self) {
        self.have_pages_moved.store(true, Ordering::Relaxed);
    }

    /// No addresses are given until the loader has looked again.
    pub(crate) fn note_wasted_read(&self) {
        self.is_worth_trying.store(false, Ordering::Relaxed);
    }

    pub(crate) fn skips(&self, keys: &[Key]) -> Skips {
        let runs = self.runs();
        let filtered = Vec::from_iter((1..i64::BITS).zip(runs.iter().filter(|run| !run.filters.is_empty())));
        let mask =
            |key| filtered.iter().filter(|(_, run)| !run.may_hold(key)).fold(0, |mask, (bit, _)| mask | 1 << bit);
        Skips { runs: filtered.iter().map(|(_, run)| run.name).collect(), masks: keys.iter().map(mask).collect() }
    }

    pub(crate) fn addresses(&self, keys: &[Key]) -> Option<Addresses> {
        let runs = self.runs();
        let is_whole = runs.iter().all(|run| run.directories.len() == RANGES);
        if !is_whole || !self.is_worth_trying.load(Ordering::Relaxed) {
            return None;
        }
        let pages = runs.iter().flat_map(|run| {
            let candidates = keys.iter().enumerate().filter(|(_, key)| run.may_hold(key));
            candidates.filter_map(|(place, key)| {
                let (last_position, ctid) = run.directories[key.range()].page_for(key.position())?;
                Some(WantedPage { place, run: run.id(), last_position, ctid })
            })
        });
        Some(Addresses { pages: pages.collect(), runs: runs.iter().map(|run| run.name).collect() })
    }

    fn runs(&self) -> RwLockReadGuard<'_, Vec<Outline>> {
        self.runs.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn runs_mut(&self) -> RwLockWriteGuard<'_, Vec<Outline>> {
        self.runs.write().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Outline {
    fn id(&self) -> i64 {
        (i128::from_be_bytes(self.name) >> 64) as i64
    }

    fn may_hold(&self, key: &Key) -> bool {
        self.filters.get(key.range()).is_none_or(|filter| filter.contains_hash(Entry::new(key, 0).key_hash()))
    }
}

impl Directory {
    const PAGE_BYTES: usize = 14;

    /// The last position and the `ctid` of the one page that could hold `position`.
    fn page_for(&self, position: i64) -> Option<(i64, String)> {
        let last_position = |page: &[u8; Self::PAGE_BYTES]| i64::from_be_bytes(std::array::from_fn(|at| page[at]));
        let pages = self.0.as_chunks().0;
        let page = pages.get(pages.partition_point(|page| last_position(page) < position))?;
        let block = u32::from_be_bytes(std::array::from_fn(|at| page[8 + at]));
        Some((last_position(page), format!("({block},{})", u16::from_be_bytes([page[12], page[13]]))))
    }
}
