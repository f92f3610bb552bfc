//! Races the providers of one link for each of its blocks.

use std::{
    collections::{HashSet, VecDeque},
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use futures::{FutureExt, StreamExt, future::BoxFuture, stream::FuturesUnordered};
use tokio_util::task::AbortOnDropHandle;
use waypost_formats::{
    Cid,
    block::check_hash,
    hinted_uri::{Hint, HintedUri},
};

use crate::{
    Block, Error, Result, Source, Transport, Want,
    block::Recent,
    inlined,
    provider::{Failure, Provider},
};

/// The head start of each provider over the next.
const STAGGER: Duration = Duration::from_millis(250);
/// The head start of one that has already delivered.
const PROVEN_STAGGER: Duration = Duration::from_secs(2);
/// While this much arrives in each stagger, another download would only compete for the line.
const PROGRESS_BYTES: u64 = 64 << 10;
const MAX_READ_AHEAD: usize = 24;
/// The most providers that discovery adds for one block, and in all.
const MAX_DISCOVERED: (usize, usize) = (8, 32);
const MAX_FAILURES_QUOTED: usize = 8;

/// Asks a router who provides a CID. An error is text for the user.
pub type Discover = Box<dyn Fn(Cid) -> BoxFuture<'static, std::result::Result<Vec<Hint>, String>> + Send + Sync>;

type Attempt = BoxFuture<'static, (Arc<Provider>, std::result::Result<Block, Failure>)>;

/// A [`Source`] that tries a link's hints, then its gateway, then whoever discovery names.
pub struct Session {
    transport: Transport,
    root: Cid,
    /// The latest to deliver comes first. Liars are taken out.
    providers: Vec<Arc<Provider>>,
    liars: Vec<Arc<Provider>>,
    gateway: Option<Provider>,
    discover: Discover,
    has_discovered_root: bool,
    discovered: usize,
    read_ahead: VecDeque<(Cid, Arc<Provider>, Attempt)>,
    recent: Recent,
    report: Box<dyn Fn(&str) + Send + Sync>,
    reported: HashSet<(String, bool)>,
}

impl Session {
    /// `report` hears of each provider that is passed over.
    pub fn new(
        transport: Transport,
        uri: &HintedUri,
        discover: Discover,
        report: impl Fn(&str) + Send + Sync + 'static,
    ) -> Self {
        let mut session = Self {
            transport,
            root: uri.cid,
            providers: Vec::new(),
            liars: Vec::new(),
            gateway: Provider::of_link(uri),
            discover,
            has_discovered_root: false,
            discovered: 0,
            read_ahead: VecDeque::new(),
            recent: Recent::default(),
            report: Box::new(report),
            reported: HashSet::new(),
        };
        for hint in &uri.hints {
            match Provider::hinted(hint, uri.cid, &session.transport) {
                Ok(provider) => drop(session.add(provider)),
                Err(reason) => session.name(hint.address().text(), reason, false),
            }
        }
        session
    }

    fn add(&mut self, provider: Provider) -> bool {
        let is_new = !self.providers.iter().chain(&self.liars).any(|known| known.is_same_as(&provider));
        self.providers.extend(is_new.then(|| Arc::new(provider)));
        is_new
    }

    /// Once for each provider, and once more if it goes on to lie.
    fn name(&mut self, provider: &str, reason: &str, has_lied: bool) {
        if self.reported.insert((provider.into(), has_lied)) {
            (self.report)(&format!("passed over {provider}: {reason}"));
        }
    }

    /// Runs on a task of its own, so that blocks arrive and are hashed while earlier ones are written.
    fn attempt(&self, provider: &Arc<Provider>, want: Want) -> Attempt {
        let (asked, provider, transport) = (Arc::clone(provider), Arc::clone(provider), self.transport.clone());
        let task = AbortOnDropHandle::new(tokio::spawn(async move { asked.block(&transport, &want).await }));
        task.map(|outcome| (provider, outcome.unwrap_or_else(|error| Err(Failure::Other(error.to_string()))))).boxed()
    }

    fn start_reading_ahead(&mut self, want: &Want) {
        let Some(leader) = self.providers.first().filter(|leader| leader.takes_parallel_requests()).cloned() else {
            return;
        };
        for cid in want.upcoming.iter().filter(|cid| **cid != want.cid && inlined(cid).is_none()) {
            if self.recent.get(cid).is_some() || self.read_ahead.iter().any(|(started, ..)| started == cid) {
                continue;
            }
            if self.read_ahead.len() >= MAX_READ_AHEAD {
                // What the walk has left far behind on its way down makes room.
                self.read_ahead.retain(|(started, ..)| want.upcoming.contains(started));
            }
            self.read_ahead.push_back((*cid, Arc::clone(&leader), self.attempt(&leader, Want::only(*cid))));
        }
    }

    async fn race(&mut self, want: &Want) -> Result<Block> {
        let (mut running, mut asked, mut failures) = (FuturesUnordered::new(), Vec::new(), Vec::new());
        let place = self.read_ahead.iter().position(|(cid, ..)| *cid == want.cid);
        let mut begun = place.and_then(|place| self.read_ahead.remove(place)).map(|(_, to, attempt)| (to, attempt));
        let (mut waiting, mut has_discovered_block) = (Vec::<Arc<Provider>>::new(), want.cid == self.root);
        self.start_reading_ahead(want);
        loop {
            let is_left = |next: &&Arc<Provider>| next.may_have(&want.cid) && !holds(&asked, next);
            let next =
                || self.providers.iter().find(is_left).map(|to| (Arc::clone(to), self.attempt(to, want.clone())));
            if let Some((provider, attempt)) = begun.take().or_else(next) {
                running.push(attempt);
                waiting.push(Arc::clone(&provider));
                asked.push(provider);
            } else if running.is_empty() {
                if let Some(gateway) = self.gateway.take() {
                    self.add(gateway);
                } else if !std::mem::replace(&mut self.has_discovered_root, true) {
                    failures.extend(self.discover(self.root).await.err());
                } else if !std::mem::replace(&mut has_discovered_block, true) {
                    failures.extend(self.discover(want.cid).await.err());
                } else {
                    return Err(unavailable(&want.cid, failures));
                }
                continue;
            }
            let stagger = if waiting.last().is_some_and(|last| last.is_proven()) { PROVEN_STAGGER } else { STAGGER };
            let Some((provider, outcome)) = self.unless_stalled(&mut running, stagger).await else { continue };
            let place = waiting.iter().position(|other| Arc::ptr_eq(other, &provider)).unwrap_or_default();
            waiting.remove(place);
            match outcome {
                Ok(block) => {
                    for slower in &waiting[..place] {
                        self.name(&slower.name, &format!("it stalled, and {} did not", provider.name), false);
                    }
                    self.promote(&provider);
                    return Ok(block);
                }
                Err(failure) => {
                    failures.push(format!("{}: {failure}", provider.name));
                    self.note_failure(provider, &failure);
                }
            }
        }
    }

    /// The next attempt to end, or none if it is time to start another.
    async fn unless_stalled(
        &mut self,
        running: &mut FuturesUnordered<Attempt>,
        stagger: Duration,
    ) -> Option<<Attempt as Future>::Output> {
        loop {
            let before = self.transport.received.load(Ordering::Relaxed);
            match tokio::time::timeout(stagger, running.next()).await {
                Err(_) if self.transport.received.load(Ordering::Relaxed) - before >= PROGRESS_BYTES => {}
                outcome => return outcome.ok().flatten(),
            }
        }
    }

    fn promote(&mut self, winner: &Arc<Provider>) {
        self.providers.sort_by_key(|provider| !Arc::ptr_eq(provider, winner));
        self.read_ahead.retain(|(_, asked, _)| Arc::ptr_eq(asked, winner));
    }

    fn note_failure(&mut self, provider: Arc<Provider>, failure: &Failure) {
        let has_lied = matches!(failure, Failure::Lied(_));
        self.name(&provider.name, &failure.to_string(), has_lied);
        self.providers.sort_by_key(|other| Arc::ptr_eq(other, &provider));
        if has_lied {
            self.providers.retain(|other| !Arc::ptr_eq(other, &provider));
            self.liars.push(provider);
        }
    }

    async fn discover(&mut self, cid: Cid) -> std::result::Result<(), String> {
        let (hints, root) = ((self.discover)(cid).await?, self.root);
        let room = MAX_DISCOVERED.0.min(MAX_DISCOVERED.1 - self.discovered);
        let usable = Vec::from_iter(hints.iter().filter_map(|hint| Provider::hinted(hint, root, &self.transport).ok()));
        let added = usable.into_iter().map(|provider| self.add(provider)).filter(|is_new| *is_new).take(room).count();
        self.discovered += added;
        if added == 0 { Err("the router knows no other usable provider".into()) } else { Ok(()) }
    }
}

impl Source for Session {
    async fn block(&mut self, want: Want) -> Result<Block> {
        if let Some(block) = inlined(&want.cid).or_else(|| self.recent.get(&want.cid)) {
            return Ok(block);
        }
        check_hash(&want.cid).map_err(|error| Error::Unusable(error.to_string()))?;
        let block = self.race(&want).await?;
        self.recent.keep(&want.cid, &block);
        Ok(block)
    }
}

fn holds(providers: &[Arc<Provider>], provider: &Arc<Provider>) -> bool {
    providers.iter().any(|other| Arc::ptr_eq(other, provider))
}

fn unavailable(cid: &Cid, mut failures: Vec<String>) -> Error {
    failures.dedup();
    let last = &failures[failures.len().saturating_sub(MAX_FAILURES_QUOTED)..];
    Error::Unavailable(format!("no provider gave the block {cid} ({})", last.join("; ")))
}
