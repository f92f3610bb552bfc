//! Provider and peer records from elsewhere, after those of this router.

use std::{
    collections::{BTreeMap, HashSet},
    hash::BuildHasher,
    sync::Arc,
};

use futures::{StreamExt, stream};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tokio::time::{Instant, timeout_at};
use tonic::Status;
use waypost_formats::{PeerId, address::MAX_PER_LIST, filter::Filter, multihash, peer};
use waypost_proto::CheckDeniedRequest;

use super::{Answers, GRACE, Hops, Way, Whom, dht};
use crate::{Edge, lookup::read_request};

const MAX_PROTOCOLS: usize = 16;
const MAX_PROTOCOL_BYTES: usize = 64;
/// Answers that are ready together share one question about the operator's rules.
const ANSWERS_AT_ONCE: usize = 8;
/// As for this router's own records.
const MAX_REMEMBERED: usize = 400_000;

/// What a lookup is about.
pub(crate) enum Subject {
    /// A multihash.
    Content(Vec<u8>),
    Peer(PeerId),
}

impl Subject {
    pub(super) fn multihash(&self) -> Vec<u8> {
        match self {
            Self::Content(multihash) => multihash.clone(),
            Self::Peer(peer) => peer.to_bytes(),
        }
    }

    fn path(&self) -> String {
        match self {
            Self::Content(bytes) => format!("/routing/v1/providers/{}", multihash::to_raw_cid(bytes)),
            // boxo takes a peer ID here only as a CID.
            Self::Peer(peer) => format!("/routing/v1/peers/{}", waypost_formats::name::Name(*peer)),
        }
    }
}

/// A record from elsewhere, in the `peer` schema.
#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
pub(crate) struct Foreign {
    pub addrs: Vec<String>,
    #[serde(rename = "ID")]
    pub id: String,
    pub protocols: Vec<String>,
    schema: &'static str,
    /// What its router gave under the name of each protocol.
    #[serde(flatten)]
    metadata: BTreeMap<String, String>,
}

impl From<waypost_proto::Peer> for Foreign {
    fn from(waypost_proto::Peer { peer_id, addresses, protocols }: waypost_proto::Peer) -> Self {
        Self { addrs: addresses, id: peer_id, protocols, schema: "peer", metadata: BTreeMap::new() }
    }
}

impl Foreign {
    /// Reads the `peer` schema, and the `bitswap` one before it.
    pub(super) fn parse(json: &str) -> Option<Self> {
        #[derive(Deserialize)]
        #[serde(rename_all = "PascalCase")]
        struct Sent {
            schema: String,
            #[serde(rename = "ID")]
            id: String,
            addrs: Option<Vec<String>>,
            protocols: Option<Vec<String>>,
            protocol: Option<String>,
            #[serde(flatten)]
            other: BTreeMap<String, Value>,
        }
        let sent =
            serde_json::from_str::<Sent>(json).ok().filter(|sent| ["peer", "bitswap"].contains(&&*sent.schema))?;
        let named = sent.protocols.into_iter().flatten().chain(sent.protocol);
        let protocols = Vec::from_iter(named.filter(|name| name.len() <= MAX_PROTOCOL_BYTES).take(MAX_PROTOCOLS));
        let metadata = protocols.iter().filter_map(|name| Some((name.clone(), sent.other.get(name)?.as_str()?.into())));
        Some(Self {
            addrs: sent.addrs.into_iter().flatten().take(MAX_PER_LIST).collect(),
            id: peer::parse(&sent.id).ok()?.to_base58(),
            metadata: metadata.collect(),
            protocols,
            schema: "peer",
        })
    }
}

/// One lookup elsewhere, which knows what the reply already holds.
pub(crate) struct Merge {
    edge: Arc<Edge>,
    subject: Subject,
    hops: Hops,
    filter: Filter,
    /// Fingerprints of each peer that was sent, alone and with each of its protocols.
    sent: HashSet<u64>,
    answers: Option<BoxedAnswers>,
    /// Some source gave no complete answer.
    pub has_failed: bool,
}

type BoxedAnswers = stream::ReadyChunks<Answers<Vec<Foreign>>>;

impl Merge {
    pub(crate) fn new(edge: &Arc<Edge>, subject: Subject, hops: Hops, filter: Filter) -> Self {
        Self { edge: Arc::clone(edge), subject, hops, filter, sent: HashSet::new(), answers: None, has_failed: false }
    }

    /// Notes a record of the reply. Returns whether it adds a peer, or a protocol to one.
    pub(crate) fn note<'a>(&mut self, peer: &str, protocols: impl Iterator<Item = &'a str>) -> bool {
        protocols.chain([""]).fold(false, |is_new, protocol| {
            let fingerprint = self.sent.hasher().hash_one((peer, protocol));
            let is_full = self.sent.len() >= MAX_REMEMBERED;
            is_new | if is_full { !self.sent.contains(&fingerprint) } else { self.sent.insert(fingerprint) }
        })
    }

    /// The next new records, or none at the end.
    pub(crate) async fn next(&mut self) -> Result<Option<Vec<Foreign>>, Status> {
        self.begin(Whom::All).await?;
        while let Some(answers) = &mut self.answers
            && let Some(answers) = answers.next().await
        {
            self.has_failed |= answers.iter().any(Result::is_err);
            let records = self.sift(answers.into_iter().flatten().flatten().collect()).await?;
            if !records.is_empty() {
                return Ok(Some(records));
            }
        }
        Ok(None)
    }

    /// Up to `room` records, for a reply that is sent whole. It waits only briefly once the reply has any.
    pub(crate) async fn gather(&mut self, room: usize) -> Result<Vec<Foreign>, Status> {
        let mut records = Vec::new();
        if self.sent.is_empty() {
            records = self.next().await?.unwrap_or_default();
        }
        self.begin(Whom::TheQuick).await?;
        let deadline = Instant::now() + GRACE;
        while records.len() < room {
            match timeout_at(deadline, self.next()).await {
                Ok(Ok(Some(more))) => records.extend(more),
                Ok(Ok(None)) => break,
                Ok(Err(_)) | Err(_) => {
                    self.has_failed = true;
                    break;
                }
            }
        }
        records.truncate(room);
        Ok(records)
    }

    async fn begin(&mut self, whom: Whom) -> Result<(), Status> {
        if self.answers.is_some() {
            return Ok(());
        }
        let multihashes = vec![self.subject.multihash()];
        let question = read_request(CheckDeniedRequest { multihashes, peer_ids: Vec::new() });
        let answers = match self.edge.finder.clone().check_denied(question).await?.into_inner().is_denied[..] {
            [false] => self.edge.elsewhere.ask(whom, |way| match way {
                Way::Upstream(upstream) => upstream.records(&self.subject.path(), &self.hops),
                Way::Dht(p2p) => dht::records(p2p.clone(), &self.subject),
            }),
            _ => stream::empty().boxed(),
        };
        self.answers = Some(answers.ready_chunks(ANSWERS_AT_ONCE));
        Ok(())
    }

    /// Applies this router's address rules, the client's filter and the operator's blocks.
    async fn sift(&mut self, mut records: Vec<Foreign>) -> Result<Vec<Foreign>, Status> {
        records.retain_mut(|record| {
            let served = self.edge.elsewhere.networks.sort_addresses(&record.addrs).served;
            record.addrs = served.iter().map(ToString::to_string).collect();
            let protocols = || record.protocols.iter().map(String::as_str);
            !matches!(&self.subject, Subject::Peer(asked) if asked.to_base58() != record.id)
                && self.filter.keeps_protocols(protocols())
                && self.filter.retain_addresses(&mut record.addrs)
                && self.note(&record.id, protocols())
        });
        if records.is_empty() {
            return Ok(records);
        }
        let peer_ids = records.iter().map(|record| record.id.clone()).collect();
        let question = read_request(CheckDeniedRequest { multihashes: Vec::new(), peer_ids });
        let is_blocked = self.edge.finder.clone().check_denied(question).await?.into_inner().is_blocked;
        Ok(records
            .into_iter()
            .zip(is_blocked)
            .filter_map(|(record, is_blocked)| (!is_blocked).then_some(record))
            .collect())
    }
}
