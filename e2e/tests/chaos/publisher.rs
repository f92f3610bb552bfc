//! A publisher that tells the model what it publishes.

use std::{collections::BTreeMap, time::Duration};

use rand::{RngExt, rngs::StdRng, seq::IteratorRandom};
use reqwest::Method;
use tokio::time::sleep;
use waypost_testkit::{
    Chain, Key, MockPublisher,
    chain::{Cid, Published},
};

use crate::World;

/// Enough to be committed as a run.
pub const BULK: usize = 8_200;
const POLL: Duration = Duration::from_millis(100);

pub struct Publisher<'a> {
    pub world: &'a World,
    pub rng: StdRng,
    pub chain: Chain,
    pub server: MockPublisher,
    /// The advertisements that the head leads to, oldest first.
    pub history: Vec<Cid>,
    /// The batches of each context that is not removed.
    contexts: BTreeMap<u16, Vec<usize>>,
    /// Since the last sync: the batches that have changed, and how many advertisements that took.
    unacknowledged: Vec<usize>,
    unsynced: u64,
}

impl<'a> Publisher<'a> {
    pub async fn start(world: &'a World, mut rng: StdRng) -> Self {
        let mut chain = Chain::with_key(Key::from_seed(rng.random()));
        chain.entries_per_chunk = BULK / 2;
        let server = MockPublisher::start(&chain).await;
        let (history, contexts, unacknowledged) = Default::default();
        Self { world, rng, chain, server, history, contexts, unacknowledged, unsynced: 0 }
    }

    /// Writes an advertisement of new content without publishing it. Contexts are few, so that it often adds to one or
    /// begins a removed one anew.
    pub fn draft(&mut self, size: usize) -> (u16, Published) {
        let context = self.rng.random_range(0..=self.history.len() as u16 / 2);
        let batch = self.world.model.offer(self.chain.peer_id(), size);
        self.contexts.entry(context).or_default().push(batch.number);
        self.unacknowledged.push(batch.number);
        (context, self.chain.advertise(context.to_string()).entries(&batch.multihashes()).store_only())
    }

    pub fn publish(&mut self, advertisement: Cid) {
        self.chain.previous = Some(advertisement);
        self.chain.set_head(advertisement);
        self.history.push(advertisement);
        self.unsynced += 1;
    }

    pub fn add(&mut self, size: usize) {
        let (_, draft) = self.draft(size);
        self.publish(draft.cid);
    }

    pub fn remove(&mut self, context: u16) {
        for batch in self.contexts.remove(&context).unwrap() {
            self.world.model.withdraw(batch);
            self.unacknowledged.push(batch);
        }
        let removal = self.chain.advertise(context.to_string()).removal().store_only();
        self.publish(removal.cid);
    }

    pub fn add_or_remove(&mut self, size: usize) {
        match self.contexts.keys().copied().choose(&mut self.rng) {
            Some(context) if self.rng.random_ratio(1, 4) => self.remove(context),
            _ => self.add(size),
        }
    }

    /// Announces until that is acknowledged.
    pub async fn announce(&self) {
        let (client, announce) = (&self.world.client, self.server.announce().cbor());
        while client.send(client.ingest(Method::PUT, "/announce").body(announce.clone()), &[204]).await.is_none() {
            sleep(POLL).await;
        }
    }

    /// Announces, and waits until the head is applied. One acknowledged announce must be enough. The caller bounds the
    /// wait, as faults may follow one another for long.
    pub async fn sync(&mut self) {
        self.announce().await;
        let (client, path) = (&self.world.client, format!("/sync/status/ad/{}", self.server.announce().head));
        while client
            .send(client.ingest(Method::GET, &path), &[200])
            .await
            .is_none_or(|answer| answer.json()["Indexed"] != true)
        {
            sleep(POLL).await;
        }
        self.world.model.done.advertisements.update(|count| count + self.unsynced);
        self.unsynced = 0;
        self.unacknowledged.drain(..).for_each(|batch| self.world.model.acknowledge(batch));
    }
}
