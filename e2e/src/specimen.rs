//! A small database with every kind of record, written through the public routes so that any release can make one.

mod answers;
mod dump;
mod frozen;
mod merge;
mod records;
mod server;

use std::fs;

pub use answers::{Answers, Change, Correction};
use serde::{Deserialize, Serialize};
use server::Server;
use tempfile::TempDir;
use waypost_testkit::{chain::Cid, multihash, multihashes, raw_cid};

use crate::{Builder, NameRoute, Waypost, eventually_eq};

/// Of a large context, one entry in this many is looked up.
const BULK_STRIDE: usize = 20;

/// What was written, and the servers that a Waypost with this data goes on talking to.
pub struct Specimen {
    policy: TempDir,
    facts: Facts,
    servers: Vec<Server>,
}

/// Each release's specimen is stored with its own, so a new field needs a default. Content is named by the text that
/// hashes to it.
#[derive(Default, Serialize, Deserialize)]
struct Facts {
    deny_list: String,
    found: Vec<String>,
    missing: Vec<String>,
    /// The label and the size of each large context.
    bulk: Vec<(String, usize)>,
    /// The read routes whose answers are compared.
    paths: Vec<String>,
    /// A name and, in hexadecimal, a record that is worse than its stored one.
    rollback: (String, String),
    /// The heads of the syncs that are under way, and the content that they bring.
    awaited_heads: Vec<String>,
    awaited_content: Vec<String>,
    p2p_peer: String,
}

impl Specimen {
    /// Starts a Waypost and fills it.
    pub async fn create(builder: Builder) -> (Self, Waypost) {
        let deny_list = format!("/ipfs/{}", raw_cid(multihash("denied")));
        let mut specimen = Self::new(Facts { deny_list, ..Facts::default() }, Vec::new());
        let waypost = specimen.start(builder).await;
        specimen.facts.p2p_peer = p2p_peer(&waypost).await;
        specimen.write_records(&waypost).await;
        for content in &specimen.facts.missing {
            waypost.gone(multihash(content)).await;
        }
        (specimen, waypost)
    }

    fn new(facts: Facts, servers: Vec<Server>) -> Self {
        let policy = tempfile::tempdir().unwrap();
        fs::write(policy.path().join("list.deny"), &facts.deny_list).unwrap();
        Self { policy, facts, servers }
    }

    /// Starts a Waypost with the settings that go with this data.
    pub async fn start(&self, builder: Builder) -> Waypost {
        builder.flag("--policy-dir", self.policy.path()).flag("--p2p-listen", "/ip4/127.0.0.1/tcp/0").start().await
    }

    /// What each read route says of each record. It first checks that the right content is found.
    pub async fn answers(&self, waypost: &Waypost) -> Answers {
        self.check_content(waypost).await;
        Answers::of(waypost, &self.facts.paths).await
    }

    /// Checks that `waypost` gives these answers, and that it takes up the work where the data left off.
    pub async fn check_copy(&self, waypost: &Waypost, original: &Answers, corrections: &[Correction]) {
        original.check(waypost, corrections).await;
        self.check_content(waypost).await;
        assert_eq!(p2p_peer(waypost).await, self.facts.p2p_peer);
        let (name, worse) = &self.facts.rollback;
        waypost.put_name(NameRoute::Protobuf, name, hex::decode(worse).unwrap()).await.expect(409);

        // Nobody announces again.
        self.servers.iter().for_each(Server::stop_withholding);
        for head in self.facts.awaited_heads.iter().map(|head| head.parse::<Cid>().unwrap()) {
            eventually_eq(async || waypost.status(head).await["State"].clone(), "indexed").await;
        }
        for content in &self.facts.awaited_content {
            // A context number that was handed out again would give it a second result.
            eventually_eq(async || (content, waypost.results(multihash(content)).await.len()), (content, 1)).await;
        }
        eventually_eq(async || waypost.admin_status().await["MergeDebt"].clone(), 0).await;
        self.check_content(waypost).await;
    }

    async fn check_content(&self, waypost: &Waypost) {
        for (contents, is_found) in [(&self.facts.found, true), (&self.facts.missing, false)] {
            for content in contents {
                assert_eq!(!waypost.providers(multihash(content)).await.is_empty(), is_found, "is {content:?} found?");
            }
        }
        for (label, count) in &self.facts.bulk {
            let sample = Vec::from_iter(multihashes(label, *count).into_iter().step_by(BULK_STRIDE));
            assert_eq!(waypost.count_missing(&sample).await, 0, "entries of {label:?} are missing");
        }
    }
}

async fn p2p_peer(waypost: &Waypost) -> String {
    waypost.p2p_addresses().await[0].rsplit('/').next().unwrap().into()
}
