//! A publisher that tells the model what it publishes.

use std::{
    collections::BTreeMap,
    rc::Rc,
    time::{Duration, Instant, UNIX_EPOCH},
};

use rand::{RngExt, rngs::StdRng, seq::IteratorRandom};
use reqwest::Method;
use serde_json::Value;
use tokio::time::sleep;
use waypost_testkit::{
    Chain, Key, MockPublisher,
    chain::{Cid, Published},
};

use crate::{
    World,
    client::POLL,
    model::{FALSE_ADDRESS, address},
    stranger::Copies,
};

/// Enough to be committed as a run.
pub const BULK: usize = 8_200;
/// A longer wait is reported, so that a run that times out shows what it was waiting for.
const LONG_WAIT: Duration = Duration::from_secs(30);
const YEAR: Duration = Duration::from_hours(365 * 24);

pub struct Publisher<'a> {
    pub world: &'a World,
    pub rng: StdRng,
    pub chain: Chain,
    pub server: MockPublisher,
    /// The advertisements that the head leads to, oldest first.
    pub history: Vec<Cid>,
    pub copies: Rc<Copies>,
    /// The batches of each context that is not removed.
    contexts: BTreeMap<u16, Vec<usize>>,
    /// Since it last settled: what it has published, and the batches that have changed.
    pub unsettled: Vec<Published>,
    unacknowledged: Vec<usize>,
    /// The advertisements that must come to read as indexed, with the context that each adds to.
    awaited: Vec<(Cid, Option<u16>)>,
}

impl<'a> Publisher<'a> {
    pub async fn start(world: &'a World, mut rng: StdRng) -> Self {
        let mut chain = Chain::with_key(Key::from_seed(rng.random()));
        chain.entries_per_chunk = BULK / 2;
        let (server, copies) = (MockPublisher::start(&chain).await, world.stranger.follow(&chain).await);
        let (history, contexts, unsettled, unacknowledged, awaited) = Default::default();
        Self { world, rng, chain, server, history, copies, contexts, unsettled, unacknowledged, awaited }
    }

    /// Writes an advertisement of new content without publishing it. Contexts are few, so that it often adds to one or
    /// begins a removed one anew.
    pub fn draft(&mut self, size: usize) -> (u16, Published) {
        let context = self.rng.random_range(0..=self.history.len() as u16 / 2);
        let batch = self.world.model.offer(self.chain.peer_id(), size);
        self.contexts.entry(context).or_default().push(batch.number);
        self.unacknowledged.push(batch.number);
        let draft = self.chain.advertise(context.to_string()).entries(&batch.multihashes()).store_only();
        self.awaited.push((draft.cid, Some(context)));
        (context, draft)
    }

    pub fn publish(&mut self, advertisement: &Published) {
        self.chain.previous = Some(advertisement.cid);
        self.chain.set_head(advertisement.cid);
        self.history.push(advertisement.cid);
        self.unsettled.push(advertisement.clone());
    }

    pub fn add(&mut self, size: usize) {
        let (_, draft) = self.draft(size);
        self.publish(&draft);
    }

    pub fn remove(&mut self, context: u16) {
        for batch in self.contexts.remove(&context).unwrap() {
            self.world.model.withdraw(batch);
            self.unacknowledged.push(batch);
        }
        // Their entries need never be fetched now.
        self.awaited.retain(|&(_, adds_to)| adds_to != Some(context));
        let removal = self.chain.advertise(context.to_string()).removal().store_only();
        self.awaited.push((removal.cid, None));
        self.publish(&removal);
    }

    /// Adds content under an address that it has never had.
    pub fn add_at_new_address(&mut self, size: usize) {
        self.chain.addresses = vec![address(self.world.model.next_address(&self.chain.peer_id()))];
        self.add(size);
    }

    pub fn change_something(&mut self, size: usize) {
        match self.contexts.keys().copied().choose(&mut self.rng) {
            Some(context) if self.rng.random_ratio(1, 4) => self.remove(context),
            _ if self.rng.random_ratio(1, 4) => self.add_at_new_address(size),
            _ => self.add(size),
        }
    }

    /// Registers the address that it has. The stranger gets that record, and one that this router never saw.
    pub async fn register(&self) {
        let (World { client, stranger, .. }, now) = (self.world, UNIX_EPOCH.elapsed().unwrap());
        let sign = |at: Duration, address: &str| self.chain.key.peer_record(at.as_nanos() as usize, &[address]);
        stranger.registrations.borrow_mut().push(sign(now - YEAR, FALSE_ADDRESS));
        if self.history.len().is_multiple_of(4) {
            let record = sign(now, &self.chain.addresses[0]);
            while client.send(client.ingest(Method::POST, "/register").body(record.clone()), &[200]).await.is_none() {
                sleep(POLL).await;
            }
            stranger.registrations.borrow_mut().push(record);
        }
    }

    pub async fn announce(&self) {
        self.world.client.announce(&self.server).await;
    }

    /// One acknowledged announce must be enough.
    pub async fn sync(&mut self) {
        self.announce().await;
        self.settle().await;
    }

    /// Waits until all that it has published is applied, and holds the router to that from then on.
    pub async fn settle(&mut self) {
        for &(advertisement, _) in self.awaited.iter().rev() {
            self.await_status(advertisement, |status| status["Indexed"] == true).await;
        }
        let (model, provider) = (&self.world.model, self.chain.peer_id());
        self.awaited.clear();
        model.done.advertisements.update(|count| count + self.unsettled.len() as u64);
        self.unacknowledged.drain(..).for_each(|batch| model.acknowledge(batch));
        model.acknowledge_address(&provider);
        self.unsettled.drain(..).for_each(|advertisement| self.copies.record(&self.chain, &advertisement));
    }

    /// The caller bounds the wait, as faults may follow one another for long.
    pub async fn await_status(&self, advertisement: Cid, wanted: impl Fn(&Value) -> bool) {
        let (client, path) = (&self.world.client, format!("/sync/status/ad/{advertisement}"));
        let mut reported = Instant::now();
        loop {
            if let Some(answer) = client.send(client.ingest(Method::GET, &path), &[200]).await {
                let status = answer.json();
                if wanted(&status) {
                    return;
                }
                if reported.elapsed() > LONG_WAIT {
                    self.world.say(format_args!("{} is still waiting, at {status}", self.chain.peer_id()));
                    reported = Instant::now();
                }
            }
            sleep(POLL).await;
        }
    }
}
