//! An HTTP provider, and the ways to ask it for a block.

use std::{sync::OnceLock, time::Duration};

use url::Url;
use waypost_formats::{
    Cid,
    hinted_uri::{Hint, HintedUri, Placement, tag},
};
use waypost_outbound::FetchError;

use super::{Failure, Transport, body, stream};
use crate::{Block, Want};

const RETRY_PAUSES: [Duration; 2] = [Duration::from_millis(200), Duration::from_secs(2)];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Way {
    Raw,
    Car,
    Rasl,
    Octets,
}

pub(super) struct Gateway {
    url: Url,
    root: Cid,
    ways: Vec<Way>,
    /// The first way that gave a block.
    proven: OnceLock<Way>,
    stream: stream::CarStream,
}

impl Gateway {
    pub(super) fn hinted(hint: &Hint, url: Url, root: Cid) -> Self {
        let has = |tags: &[&str]| hint.tags().iter().any(|tag| tags.contains(&tag.as_str()));
        let named = [
            (Way::Raw, has(&[tag::GATEWAY, tag::GATEWAY_RAW])),
            (Way::Car, has(&[tag::GATEWAY, tag::GATEWAY_CAR])),
            (Way::Rasl, has(&[tag::RASL])),
            (Way::Octets, has(&[tag::OCTETS])),
        ];
        let mut ways = Vec::from_iter(named.into_iter().filter_map(|(way, is_named)| is_named.then_some(way)));
        if ways.is_empty() {
            ways = vec![Way::Raw, Way::Car];
            // A path may be a gateway's prefix, or the content's own place.
            ways.extend((url.path() != "/").then_some(Way::Octets));
        }
        Self::new(url, root, ways)
    }

    /// The gateway in the link itself. It is told the hints of the query, and never those of the fragment.
    pub(super) fn of_link(uri: &HintedUri) -> Option<Self> {
        let (mut url, hints) = (uri.gateway()?.clone(), uri.parameters(Placement::Query));
        url.set_query(Some(hints.as_str()).filter(|hints| !hints.is_empty()));
        Some(Self::new(url, uri.cid, vec![Way::Raw, Way::Car]))
    }

    fn new(url: Url, root: Cid, ways: Vec<Way>) -> Self {
        Self { url, root, ways, proven: OnceLock::new(), stream: stream::CarStream::default() }
    }

    pub(super) fn name(&self) -> String {
        self.url[..url::Position::AfterPath].trim_end_matches('/').to_owned()
    }

    pub(super) fn is_same_as(&self, other: &Self) -> bool {
        self.url == other.url && self.ways == other.ways
    }

    /// An `octets` hint stands for the root's bytes alone.
    pub(super) fn may_have(&self, cid: &Cid) -> bool {
        *cid == self.root || self.ways != [Way::Octets]
    }

    pub(super) fn is_proven(&self) -> bool {
        self.proven.get().is_some()
    }

    /// Whether it is known to answer each block with a request of its own.
    pub(super) fn takes_parallel_requests(&self) -> bool {
        matches!(self.proven.get(), Some(Way::Raw | Way::Rasl))
    }

    pub(super) async fn block(&self, transport: &Transport, want: &Want) -> Result<Block, Failure> {
        if let Some(&way) = self.proven.get().filter(|way| **way != Way::Octets) {
            // A long fetch must outlive a hiccup of its only provider.
            for pause in RETRY_PAUSES {
                match self.ask(way, transport, want).await {
                    Err(Failure::Fetch(
                        FetchError::Connection(_) | FetchError::TimedOut | FetchError::Status(429 | 502..=504),
                    )) => {
                        tokio::time::sleep(pause).await;
                    }
                    outcome => return outcome,
                }
            }
            return self.ask(way, transport, want).await;
        }
        let mut first_failure = None;
        for &way in self.ways.iter().filter(|way| **way != Way::Octets || want.cid == self.root) {
            match self.ask(way, transport, want).await {
                Ok(block) => {
                    self.proven.get_or_init(|| way);
                    return Ok(block);
                }
                Err(failure) => {
                    let is_out_of_reach = matches!(&failure, Failure::Fetch(error)
                        if !matches!(error, FetchError::Status(_) | FetchError::TooLarge { .. }));
                    // A lie is what the user must hear of, whatever failed before it.
                    if first_failure.is_none() || matches!(failure, Failure::Lied(_)) {
                        first_failure = Some(failure);
                    }
                    if is_out_of_reach {
                        break;
                    }
                }
            }
        }
        Err(first_failure.unwrap_or_else(|| Failure::Other("it serves only the root block".into())))
    }

    async fn ask(&self, way: Way, transport: &Transport, want: &Want) -> Result<Block, Failure> {
        let (cid, mut url) = (&want.cid, self.url.clone());
        let base = self.url.path().trim_end_matches('/');
        let accept = match way {
            Way::Octets => "*/*",
            Way::Rasl => {
                url.set_path(&format!("{base}/.well-known/rasl/{cid}"));
                "*/*"
            }
            Way::Raw => {
                url.set_path(&format!("{base}/ipfs/{cid}"));
                url.query_pairs_mut().append_pair("format", "raw");
                crate::gateway::RAW_TYPE
            }
            Way::Car => {
                url.set_path(&format!("{base}/ipfs/{cid}"));
                let scope = if want.with_descendants { "all" } else { "block" };
                url.query_pairs_mut().extend_pairs([("format", "car"), ("dag-scope", scope), ("car-dups", "y")]);
                return self.stream.block(transport, url, cid).await;
            }
        };
        match body::block(transport, url, accept, cid, *cid == self.root).await {
            Err(Failure::Lied(reason) | Failure::Other(reason)) if way == Way::Octets && cid.codec() != crate::RAW => {
                let why = "an octets hint must serve the very bytes that the CID hashes, which for this CID are a \
                           DAG's root block and not the file";
                Err(Failure::Lied(format!("{reason}; {why}")))
            }
            outcome => outcome,
        }
    }
}
