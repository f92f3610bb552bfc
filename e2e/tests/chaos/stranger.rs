//! A stranger who has no key, keeps everything that was ever signed, and sends it again at random.

use std::{cell::RefCell, rc::Rc};

use rand::{RngExt, rngs::StdRng, seq::IndexedRandom};
use reqwest::Method;
use waypost_e2e::NameRoute;
use waypost_testkit::{
    Chain, MockPublisher, Serving,
    chain::{Cid, Published, Store},
};

use crate::{
    World,
    client::Client,
    load::{name_record, pause},
};

/// What he has collected. Name records are not here, since a key and a sequence give the same bytes again.
#[derive(Default)]
pub struct Stranger {
    chains: RefCell<Vec<Rc<Copies>>>,
    pub registrations: RefCell<Vec<Vec<u8>>>,
    pub puts: RefCell<Vec<String>>,
}

/// His copies of all that one publisher has signed, on whichever chain.
pub struct Copies {
    whole: Mirror,
    without_entries: Mirror,
    /// None of them is ahead of the router. A server that the chain advanced from would be the working address, and
    /// would be believed as the publisher is.
    heads: RefCell<Vec<(Cid, Vec<u8>)>>,
}

/// A server of his that poses as a publisher.
pub struct Mirror {
    store: Store,
    pub server: MockPublisher,
    has_entries: bool,
}

impl Stranger {
    pub async fn follow(&self, chain: &Chain) -> Rc<Copies> {
        let (whole, without_entries) = (Mirror::of(chain, true).await, Mirror::of(chain, false).await);
        let copies = Rc::new(Copies { whole, without_entries, heads: RefCell::default() });
        self.chains.borrow_mut().push(Rc::clone(&copies));
        copies
    }
}

impl Copies {
    /// Keeps an advertisement, and the head that the publisher signed for it.
    pub fn record(&self, chain: &Chain, advertisement: &Published) {
        self.whole.copy(chain, advertisement);
        self.without_entries.copy(chain, advertisement);
        self.heads.borrow_mut().push((advertisement.cid, chain.key.signed_head(advertisement.cid, None)));
    }

    pub async fn announce_newest(&self, client: &Client) {
        let (head, signed) = self.heads.borrow().last().cloned().unwrap();
        self.whole.store.set_head(head, signed);
        client.announce(&self.whole.server).await;
    }
}

impl Mirror {
    pub async fn of(chain: &Chain, has_entries: bool) -> Self {
        let store = Store::new(chain.peer_id());
        Self { server: MockPublisher::start_with(&store, Serving::default()).await, store, has_entries }
    }

    pub fn copy(&self, chain: &Chain, advertisement: &Published) {
        for &cid in advertisement.blocks.iter().filter(|_| self.has_entries).chain([&advertisement.cid]) {
            self.store.insert(cid, chain.store.get(&cid).unwrap());
        }
    }

    pub fn copy_head(&self, chain: &Chain) {
        let (head, signed) = chain.store.head().unwrap();
        self.store.set_head(head, signed);
    }
}

pub async fn replay(world: &World, mut rng: StdRng) {
    while pause(world, &mut rng, 0..100).await {
        let answered = match rng.random_range(0..6) {
            0 => replay_registration(world, &mut rng).await,
            1 => replay_put(world, &mut rng).await,
            2 => replay_name(world, &mut rng).await,
            _ => replay_head(world, &mut rng).await,
        };
        world.model.done.replays.update(|count| count + u64::from(answered.is_some()));
    }
}

async fn replay_head(world: &World, rng: &mut StdRng) -> Option<()> {
    let copies = world.stranger.chains.borrow().choose(rng).cloned()?;
    let (head, signed) = {
        let heads = copies.heads.borrow();
        // Half are about the tip, where a copy is hardest to tell from the publisher.
        let oldest = if rng.random() { 0 } else { heads.len().saturating_sub(4) };
        heads[oldest..].choose(rng).cloned()?
    };
    let mirror = if rng.random() { &copies.whole } else { &copies.without_entries };
    mirror.store.set_head(head, signed);
    world.client.try_announce(&mirror.server).await
}

async fn replay_registration(world: &World, rng: &mut StdRng) -> Option<()> {
    let record = world.stranger.registrations.borrow().choose(rng).cloned()?;
    world.client.send(world.client.ingest(Method::POST, "/register").body(record), &[200]).await.map(drop)
}

async fn replay_put(world: &World, rng: &mut StdRng) -> Option<()> {
    let body = world.stranger.puts.borrow().choose(rng).cloned()?;
    world.client.send(world.client.public(Method::PUT, "/routing/v1/providers").body(body), &[200]).await.map(drop)
}

async fn replay_name(world: &World, rng: &mut StdRng) -> Option<()> {
    let World { client, model, .. } = world;
    let name = model.name(*Vec::from_iter(0..model.name_count()).choose(rng)?);
    let (route, media_type, refusal, newest) = if rng.random() {
        (NameRoute::Json, "application/json", 400, name.sequence.ceiling)
    } else {
        // Ahead of its JSON twin, it would rightly turn the other route into a miss.
        (NameRoute::Protobuf, "application/vnd.ipfs.ipns-record", 409, name.sequence.floor)
    };
    let sequence = (newest > 0).then(|| rng.random_range(1..=newest))?;
    let request = client.public(Method::PUT, &route.path(&name.key.peer_id())).header("content-type", media_type);
    if client.send(request.body(name_record(&name.key, sequence, route)), &[200, refusal]).await?.status == 200 {
        model.judge_sequence(&name, sequence);
    }
    Some(())
}
