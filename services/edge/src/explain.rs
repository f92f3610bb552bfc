//! Says in plain sentences what is served for a CID, a peer or a name, or why nothing is.

mod content;
mod name;
mod peer;
mod publisher;

use axum::extract::Request;
use serde::Serialize;
use utoipa::ToSchema;
use waypost_formats::{PeerId, hinted_uri::HintedUri, multihash, name::Name, text::excerpt};

use crate::{
    Edge, State,
    error::{Error, Result},
    reply::{Freshness, JSON, Reply},
    request::{self, Accepts},
};

const MAX_QUERY_BYTES: usize = 8_192;

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "PascalCase")]
pub(crate) struct Explanation {
    /// `cid`, `peer` or `name`.
    pub(crate) kind: &'static str,
    pub(crate) subject: String,
    pub(crate) findings: Vec<Finding>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "PascalCase")]
pub(crate) struct Finding {
    pub(crate) code: Code,
    pub(crate) text: String,
    /// What to do about it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) next: Option<String>,
    /// The peer that it is about.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) peer: Option<String>,
    /// The addresses that are served.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) addrs: Vec<String>,
}

/// What a finding is, for scripts. The sentences may change; these do not.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Code {
    Served,
    UpToDate,
    Indexed,
    Syncing,
    NeverAnnounced,
    NeverPublished,
    SyncFailing,
    SyncHeld,
    Skipped,
    Removed,
    Expired,
    Probation,
    Unreachable,
    Blocked,
    OverQuota,
    AddressDropped,
    NoAddress,
    NoConsent,
    OtherForm,
    More,
}

impl Finding {
    fn new(code: Code, text: impl Into<String>) -> Self {
        Self { code, text: text.into(), next: None, peer: None, addrs: Vec::new() }
    }

    fn next(self, step: impl Into<String>) -> Self {
        Self { next: Some(step.into()), ..self }
    }

    fn about(self, peer: &str) -> Self {
        Self { peer: Some(peer.to_owned()), ..self }
    }
}

/// What someone asks about.
#[derive(Debug, PartialEq)]
enum Subject {
    /// A CID, and its multihash.
    Content(String, Vec<u8>),
    /// A peer ID is also a name, so this is about both.
    Peer(PeerId),
    Name(PeerId),
}

impl Subject {
    fn read(query: &str) -> Result<Self> {
        if query.len() > MAX_QUERY_BYTES {
            return Err(Error::bad_request(format_args!("the query is over the limit of {MAX_QUERY_BYTES} bytes")));
        }
        let query = query.trim();
        let names_a_name = ["/ipns/", "ipns://"].iter().any(|start| query.to_ascii_lowercase().starts_with(start));
        if names_a_name {
            return Ok(Self::Name(query.parse::<Name>().map_err(Error::bad_request)?.0));
        }
        // A multiaddr ends in its peer.
        let is_multiaddr = query.starts_with('/') && !query.starts_with("/ipfs/");
        let id = query.rsplit_once("/p2p/").filter(|_| is_multiaddr).map_or(query, |(_, id)| id);
        if let Ok(peer) = waypost_formats::peer::parse(id) {
            return Ok(Self::Peer(peer));
        }
        let cid = HintedUri::parse(query).map_or_else(|_| query.to_owned(), |link| link.cid.to_string());
        let multihash = multihash::of_cid(&cid).map_err(|_| {
            Error::bad_request(format_args!(
                "{:?} is not a CID, a peer ID, an IPNS name or a link to one",
                excerpt(query, 100)
            ))
        })?;
        Ok(Self::Content(cid, multihash))
    }
}

/// Why a CID, a peer or a name is or is not served
#[utoipa::path(get, path = "/explain", tag = "public",
    params(("q" = String, Query, description = "A CID, a link, a peer ID, or a name as `/ipns/…`")),
    responses((status = 200, body = Explanation), (status = 400, description = "The query is none of those")))]
pub(crate) async fn explain(edge: State, request: Request) -> Result {
    let gzip = Accepts::of(request.headers()).gzip;
    let query = request::query(request.uri(), "q")
        .ok_or_else(|| Error::bad_request("ask with ?q= and a CID, a peer ID or a name"))?;
    Reply { content_type: JSON, freshness: Freshness::Never, gzip }.json(&of(&edge, &query).await?)
}

pub(crate) async fn of(edge: &Edge, query: &str) -> Result<Explanation> {
    let (kind, subject, findings) = match Subject::read(query)? {
        Subject::Content(cid, multihash) => ("cid", cid.clone(), content::findings(edge, &cid, multihash).await?),
        Subject::Name(key) => ("name", Name(key).to_string(), name::findings(edge, Name(key)).await?),
        Subject::Peer(key) => return of_key(edge, key, query.trim()).await,
    };
    Ok(Explanation { kind, subject, findings })
}

/// A key can be a peer, a name and, written as `Qm…`, a CID. It is explained as whichever of those is known here.
async fn of_key(edge: &Edge, key: PeerId, written: &str) -> Result<Explanation> {
    let (mut as_peer, mut as_name) =
        (peer::findings(edge, &key.to_base58()).await?, name::findings(edge, Name(key)).await?);
    let is_known = |findings: &[Finding]| {
        findings.iter().any(|finding| !matches!(finding.code, Code::NeverAnnounced | Code::NeverPublished))
    };
    let (kind, subject, findings) = match (is_known(&as_peer), is_known(&as_name)) {
        (true, is_a_name_too) => {
            as_peer.extend(as_name.drain(..).filter(|_| is_a_name_too));
            ("peer", key.to_base58(), as_peer)
        }
        (false, true) => ("name", Name(key).to_string(), as_name),
        (false, false) if written.starts_with("Qm") => {
            ("cid", written.to_owned(), content::findings(edge, written, key.to_bytes()).await?)
        }
        (false, false) if written.starts_with(['k', 'K']) => ("name", Name(key).to_string(), as_name),
        (false, false) => ("peer", key.to_base58(), as_peer),
    };
    Ok(Explanation { kind, subject, findings })
}
