//! A small database with every kind of record, written through the public routes so that any release can make one.

use std::{collections::BTreeMap, fs, time::Duration};

use serde_json::Value;
use tempfile::TempDir;
use waypost_testkit::{
    Chain, Fault, Key, MockPublisher, NameRecord, SignedPut,
    chain::{Cid, Extended, GATEWAY, Multihash},
    multihash, multihashes, raw_cid,
};

use crate::{Builder, NameRoute, Reply, Waypost, eventually, poll_until};

/// What was written, and the servers that a Waypost with this data goes on talking to.
pub struct Specimen {
    policy: TempDir,
    found: Vec<Multihash>,
    missing: Vec<Multihash>,
    peers: Vec<String>,
    names: Vec<String>,
    advertisements: Vec<Cid>,
    servers: Vec<MockPublisher>,
    /// Its entries are withheld, so it waits in the queue.
    unfinished: Option<(MockPublisher, Cid)>,
}

impl Specimen {
    /// Starts a Waypost and fills it.
    pub async fn create(builder: Builder) -> (Self, Waypost) {
        let (found, missing, peers, names, advertisements, servers) = Default::default();
        let policy = tempfile::tempdir().unwrap();
        fs::write(policy.path().join("list.deny"), format!("/ipfs/{}", raw_cid(multihash("denied")))).unwrap();
        let mut specimen = Self { policy, found, missing, peers, names, advertisements, servers, unfinished: None };
        let waypost = specimen.start(builder).await;
        specimen.write_puts(&waypost).await;
        specimen.write_chain(&waypost).await;
        specimen.write_names(&waypost).await;
        specimen.write_rules(&waypost).await;
        specimen.begin_sync(&waypost).await;
        for content in &specimen.missing {
            waypost.gone(content).await;
        }
        (specimen, waypost)
    }

    /// Starts a Waypost with the settings that go with this data.
    pub async fn start(&self, builder: Builder) -> Waypost {
        builder.flag("--policy-dir", self.policy.path()).flag("--p2p-listen", "/ip4/127.0.0.1/tcp/0").start().await
    }

    /// What each read route says of each record, by path. It first checks that the right content is found.
    pub async fn answers(&self, waypost: &Waypost) -> BTreeMap<String, (u16, Vec<u8>)> {
        assert_eq!(waypost.count_missing(&self.found).await, 0);
        assert_eq!(waypost.count_missing(&self.missing).await, self.missing.len());
        let mut paths = vec!["/providers".to_owned()];
        for cid in self.found.iter().chain(&self.missing).map(raw_cid) {
            paths.extend([format!("/routing/v1/providers/{cid}"), format!("/cid/{cid}")]);
        }
        for peer in &self.peers {
            paths.extend([format!("/routing/v1/peers/{peer}"), format!("/providers/{peer}")]);
        }
        for name in &self.names {
            paths.extend([NameRoute::Protobuf, NameRoute::Json].map(|route| route.path(name)));
        }
        let mut answers = BTreeMap::new();
        for path in paths {
            let response = waypost.client().get(waypost.url(&path)).send().await.unwrap();
            assert!(matches!(response.status().as_u16(), 200 | 404), "{path}: {response:?}");
            answers.insert(path, (response.status().as_u16(), response.bytes().await.unwrap().into()));
        }
        for &cid in &self.advertisements {
            answers.insert(format!("/sync/status/ad/{cid}"), (200, waypost.status(cid).await.to_string().into()));
        }
        answers
    }

    /// Checks that `waypost` gives these answers, and that it takes up the work where the data left off.
    pub async fn check_copy(&self, waypost: &Waypost, original: &BTreeMap<String, (u16, Vec<u8>)>) {
        for (path, (status, body)) in self.answers(waypost).await {
            let (old_status, old_body) = &original[&path];
            let shown = |bytes: &[u8]| bytes.escape_ascii().to_string();
            assert_eq!((status, shown(&body)), (*old_status, shown(old_body)), "{path}");
        }

        let rollback = NameRecord::new(&seeded(10), 1);
        waypost.put_name(NameRoute::Protobuf, &rollback.key.peer_id(), rollback.v2()).await.expect(409);
        let (publisher, advertisement) = self.unfinished.as_ref().unwrap();
        publisher.heal();
        waypost.announce(publisher).await;
        assert_eq!(waypost.settled(*advertisement).await["State"], "indexed");
        // A context number that was handed out again would bring old entries back.
        assert_eq!(waypost.results(multihash("unfinished")).await.len(), 1);
        assert_eq!(waypost.count_missing(&self.missing).await, self.missing.len());
    }

    async fn write_puts(&mut self, waypost: &Waypost) {
        let (plain, hashed) = (seeded(1), Key::ecdsa());
        let brief =
            SignedPut { advisory_ttl: Duration::from_secs(1), ..SignedPut::new(&plain, &[multihash("expired")]) };
        // Dated anew each time, as a busy machine may take longer than its life to accept it.
        eventually("a short-lived record to be taken", async || {
            let timestamp = SignedPut::new(&plain, &[multihash("")]).timestamp;
            waypost.put(&SignedPut { timestamp, ..brief.clone() }).await.status == 200
        })
        .await;

        let host = MockPublisher::start(&Chain::new()).await;
        host.answer_all(Fault::Body(plain.peer_id().into()));
        let addresses = ["/ip4/127.0.0.1/tcp/4001", "/ip4/0.0.0.0/tcp/4001", &host.address()];
        waypost.put(&SignedPut::new(&plain, &["put", "denied"].map(multihash)).addresses(&addresses)).await.expect(200);
        let served = async || waypost.providers(multihash("put")).await[0]["Addrs"].clone();
        poll_until("consent", served, |served: &Value| served[1] == host.address()).await;

        waypost.register(hashed.peer_record(1, &["/ip4/127.0.0.1/tcp/4002"])).await.expect(200);
        waypost.put(&SignedPut::new(&hashed, &[multihash("put")])).await.expect(200);
        self.found.push(multihash("put"));
        self.missing.extend(["expired", "denied"].map(multihash));
        self.peers.extend([plain.peer_id(), hashed.peer_id()]);
        self.servers.push(host);
    }

    async fn write_chain(&mut self, waypost: &Waypost) {
        let (mut chain, member, packed) = (Chain::with_key(seeded(2)), seeded(3), multihashes("packed", 9_000));
        let publisher = MockPublisher::start(&chain).await;
        // Enough for a run. The later, smaller commits are rows.
        let first = chain.add("packed", &packed);
        chain.add("removed", &[multihash("removed")]);
        waypost.sync(&publisher).await;

        let members =
            [Extended::new(&chain.key, &chain.addresses, &[]), Extended::new(&member, &chain.addresses, GATEWAY)];
        let extended = chain.advertise("extended").entries(&[multihash("extended")]).extended(members, false).publish();
        let skipped = chain.advertise("forged").entries(&[multihash("forged")]).bad_signature().publish();
        let removal = chain.remove("removed");
        let abandoned = chain.add("abandoned", &[multihash("abandoned")]);
        waypost.sync(&publisher).await;

        chain.previous = Some(removal.cid);
        let forked = chain.add("forked", &[multihash("forked")]);
        waypost.sync(&publisher).await;

        self.found.extend(packed.into_iter().step_by(300).chain(["extended", "abandoned", "forked"].map(multihash)));
        self.missing.extend(["removed", "forged"].map(multihash));
        self.peers.extend([chain.peer_id(), member.peer_id()]);
        self.advertisements
            .extend([first, extended, skipped, removal, abandoned, forked].map(|published| published.cid));
        self.servers.push(publisher);
    }

    async fn write_names(&mut self, waypost: &Waypost) {
        let [protobuf, json, both] =
            [10, 11, 12].map(|seed| NameRecord::new(&seeded(seed), u64::MAX - u64::from(seed)));
        for (record, route, bytes) in [
            (&protobuf, NameRoute::Protobuf, protobuf.v2()),
            (&json, NameRoute::Json, json.json()),
            (&both, NameRoute::Json, both.json_with(&both.v2())),
        ] {
            waypost.put_name(route, &record.key.peer_id(), bytes).await.expect(200);
            self.names.push(record.key.peer_id());
        }
    }

    async fn write_rules(&mut self, waypost: &Waypost) {
        let (blocked, provider, mut chain) = (seeded(4), seeded(5).peer_id(), Chain::with_key(seeded(6)));
        waypost.put(&SignedPut::new(&blocked, &[multihash("blocked")])).await.expect(200);
        waypost.command(&["admin", "block", &blocked.peer_id()]).await;
        waypost.command(&["admin", "quota", &provider, "1000"]).await;
        waypost.command(&["admin", "publisher", &provider, &chain.peer_id()]).await;
        chain.advertise("delegated").provider(&provider).entries(&[multihash("delegated")]).publish();
        let publisher = MockPublisher::start(&chain).await;
        waypost.sync(&publisher).await;

        self.found.push(multihash("delegated"));
        self.missing.push(multihash("blocked"));
        self.peers.extend([blocked.peer_id(), provider]);
        self.servers.push(publisher);
    }

    async fn begin_sync(&mut self, waypost: &Waypost) {
        let mut chain = Chain::with_key(seeded(7));
        let published = chain.add("unfinished", &[multihash("unfinished")]);
        let publisher = MockPublisher::start(&chain).await;
        publisher.fail(published.blocks[0], Fault::Status(503));
        waypost.announce(&publisher).await;
        let status = async || {
            Reply::to(waypost.client().get(waypost.ingest_url(&format!("/sync/status/{}", chain.peer_id()))))
                .await
                .json()
        };
        poll_until("the sync to fail", status, |status| status["State"] == "failing").await;
        self.unfinished = Some((publisher, published.cid));
    }
}

fn seeded(seed: u8) -> Key {
    Key::from_seed([seed; 32])
}
