//! Three writers. Each reads back from every router what it has just had acknowledged, so each answer has one right
//! value.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use serde_json::Value;
use tokio::task::JoinSet;
use waypost_e2e::{NameRoute, PATIENCE, Waypost, poll_until};
use waypost_testkit::{Chain, Key, MockPublisher, NameRecord, SignedPut, multihash, raw_cid};

use crate::routers::Routers;

/// Enough for every writer to have used each router, and for a removal.
const ROUNDS_PER_STAGE: usize = 4;

pub struct Load {
    writers: JoinSet<Vec<Fact>>,
    pace: [Arc<Pace>; 3],
}

#[derive(Default)]
struct Pace {
    rounds: AtomicUsize,
    is_over: AtomicBool,
}

/// Something that every router must say from now on.
enum Fact {
    Provider { content: String, peer: Option<String> },
    Name { route: NameRoute, name: String, record: Vec<u8> },
}

impl Load {
    pub fn start(routers: &Routers) -> Self {
        let (mut writers, pace) = (JoinSet::new(), <[Arc<Pace>; 3]>::default());
        writers.spawn(advertise(routers.clone(), Arc::clone(&pace[0])));
        writers.spawn(put(routers.clone(), Arc::clone(&pace[1])));
        writers.spawn(publish_names(routers.clone(), Arc::clone(&pace[2])));
        Self { writers, pace }
    }

    /// Waits until every writer has got on, and each of these routers has taken writes and answered reads.
    pub async fn await_progress(&mut self, routers: &Routers, serving: &[usize]) {
        let counts = || {
            let rounds = self.pace.iter().map(|pace| pace.rounds.load(Relaxed));
            Vec::from_iter(rounds.chain(serving.iter().flat_map(|&router| routers.answered(router))))
        };
        let wanted = Vec::from_iter(counts().into_iter().map(|count| count + ROUNDS_PER_STAGE));
        let is_enough = |now: &Vec<usize>| now.iter().zip(&wanted).all(|(now, wanted)| now >= wanted);
        let what = format!("rounds, writes and reads to reach {wanted:?}");
        tokio::select! {
            _ = poll_until(&what, async || counts(), is_enough) => {}
            ended = self.writers.join_next() => panic!("a writer failed: {:?}", ended.unwrap().err()),
        }
    }

    /// Stops the writers, and checks that `waypost` has all that was ever acknowledged.
    pub async fn finish(self, waypost: &Waypost) {
        self.pace.iter().for_each(|pace| pace.is_over.store(true, Relaxed));
        let facts = tokio::time::timeout(PATIENCE, self.writers.join_all()).await.expect("the writers end");
        let alone = Routers::new(&[waypost]);
        for fact in facts.iter().flatten() {
            assert_eq!(fact.check(&alone).await, 1, "the upgraded router did not answer");
        }
    }
}

impl Pace {
    /// The number of the next round, unless the load is over.
    async fn next(&self) -> Option<usize> {
        pause().await;
        (!self.is_over.load(Relaxed)).then(|| self.rounds.fetch_add(1, Relaxed))
    }
}

impl Fact {
    /// Returns how many routers answered.
    async fn check(&self, routers: &Routers) -> usize {
        let path = match self {
            Self::Provider { content, .. } => format!("/routing/v1/providers/{}", raw_cid(multihash(content))),
            Self::Name { route, name, .. } => route.path(name),
        };
        let answers = routers.read(|router| format!("{}{path}", router.public)).await;
        for (status, body) in &answers {
            assert_eq!(*status, 200, "{path}: {}", body.escape_ascii());
            match self {
                Self::Provider { content, peer } => {
                    let body: Value = serde_json::from_slice(body).unwrap();
                    let ids = body["Providers"].as_array().unwrap().iter().map(|record| record["ID"].as_str().unwrap());
                    assert_eq!(Vec::from_iter(ids), Vec::from_iter(peer), "the providers of {content:?}");
                }
                Self::Name { record, .. } => assert!(body == record, "{path} gave {}", body.escape_ascii()),
            }
        }
        answers.len()
    }
}

/// Each round adds a context and a forged one, and every other round removes the context before.
async fn advertise(routers: Routers, pace: Arc<Pace>) -> Vec<Fact> {
    let (mut chain, mut facts) = (Chain::new(), Vec::new());
    let publisher = MockPublisher::start(&chain).await;
    while let Some(round) = pace.next().await {
        let (added, forged) = (format!("added {round}"), format!("forged {round}"));
        chain.advertise(&forged).entries(&[multihash(&forged)]).bad_signature().publish();
        let mut gone = vec![forged];
        if round % 2 == 1 {
            gone.push(format!("added {}", round - 1));
            chain.remove(&gone[1]);
        }
        let head = chain.add(&added, &[multihash(&added)]).cid;

        let announce = publisher.announce().cbor();
        routers.write(round, |client, to| client.put(format!("{}/announce", to.ingest)).body(announce.clone())).await;
        let is_indexed = |(status, body): &(u16, Vec<u8>)| {
            *status == 200 && serde_json::from_slice::<Value>(body).unwrap()["State"] == "indexed"
        };
        while !routers.read(|router| format!("{}/sync/status/ad/{head}", router.ingest)).await.iter().any(is_indexed) {
            pause().await;
        }

        let added = Fact::Provider { content: added, peer: Some(chain.peer_id()) };
        let gone = Vec::from_iter(gone.into_iter().map(|content| Fact::Provider { content, peer: None }));
        for fact in gone.iter().chain([&added]) {
            fact.check(&routers).await;
        }
        facts.extend(gone.into_iter().chain((round % 2 == 1).then_some(added)));
    }
    facts
}

async fn put(routers: Routers, pace: Arc<Pace>) -> Vec<Fact> {
    let (key, mut facts) = (Key::ed25519(), Vec::new());
    while let Some(round) = pace.next().await {
        let content = format!("put {round}");
        let body = SignedPut::new(&key, &[multihash(&content)]).body();
        routers
            .write(round, |client, to| client.put(format!("{}/routing/v1/providers", to.public)).body(body.clone()))
            .await;
        let fact = Fact::Provider { content, peer: Some(key.peer_id()) };
        fact.check(&routers).await;
        facts.push(fact);
    }
    facts
}

/// Each name gets three versions, in alternating forms.
async fn publish_names(routers: Routers, pace: Arc<Pace>) -> Vec<Fact> {
    let (mut key, mut facts) = (Key::ed25519(), Vec::new());
    while let Some(round) = pace.next().await {
        let (version, name) = (NameRecord::new(&key, round as u64), key.peer_id());
        let (route, record) =
            if round / 2 % 2 == 0 { (NameRoute::Protobuf, version.v2()) } else { (NameRoute::Json, version.json()) };
        routers
            .write(round, |client, to| {
                let request = client.put(format!("{}{}", to.public, route.path(&name)));
                request.header("content-type", route.media_type()).body(record.clone())
            })
            .await;
        let fact = Fact::Name { route, name, record };
        fact.check(&routers).await;
        if round % 3 == 2 {
            facts.push(fact);
            key = Key::ed25519();
        }
    }
    facts
}

/// Leaves the routers some of the processor.
pub async fn pause() {
    tokio::time::sleep(Duration::from_millis(50)).await;
}
