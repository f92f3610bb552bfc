//! What publishers call: announces, registration, and the fate of an advertisement.

use axum::{extract::Request, http::StatusCode};
use serde::Serialize;
use waypost_formats::{announce::Announce, block::parse_cid};
use waypost_proto::{AdvertisementState, AnnounceRequest, GetAdvertisementRequest, RegisterRequest};

use super::status_reply;
use crate::{
    State,
    error::{Error, Result},
    request,
};

const MAX_BODY_BYTES: usize = 1 << 20;

/// `PUT /announce` and `PUT /ingest/announce`. The sync follows later, so 204 says nothing about the chain.
pub(crate) async fn announce(edge: State, request: Request) -> Result<StatusCode> {
    let announce = Announce::decode(&request::body(request, MAX_BODY_BYTES).await?).map_err(Error::bad_request)?;
    let announce = AnnounceRequest {
        publisher: announce.publisher.to_base58(),
        head: announce.head.to_bytes(),
        addresses: announce.addresses.iter().map(ToString::to_string).collect(),
    };
    edge.ingester.clone().announce(announce).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// `POST /register`
pub(crate) async fn register(edge: State, request: Request) -> Result<StatusCode> {
    let envelope = request::body(request, MAX_BODY_BYTES).await?;
    edge.ingester.clone().register(RegisterRequest { envelope }).await?;
    Ok(StatusCode::OK)
}

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct AdvertisementStatus {
    ad: String,
    /// As in storetheindex, this means "dealt with": a skipped advertisement reads true as well.
    indexed: bool,
    state: &'static str,
    reason: String,
    publisher: String,
    multihashes: u64,
    ignored_entries: u64,
}

/// `GET /sync/status/ad/{cid}`
pub(crate) async fn advertisement_status(edge: State, request: Request) -> Result {
    let cid = parse_cid(request::key(request.uri()).trim()).map_err(Error::bad_request)?;
    let reply = status_reply(&request)?;
    let question = GetAdvertisementRequest { cid: cid.to_bytes() };
    let known = edge.ingester.clone().get_advertisement(question).await?.into_inner();
    let (state, indexed) = match known.state() {
        AdvertisementState::Unknown => ("unknown", false),
        AdvertisementState::Received => ("received", false),
        AdvertisementState::Fetching => ("fetching", false),
        AdvertisementState::Indexed => ("indexed", true),
        AdvertisementState::Skipped => ("skipped", true),
    };
    reply.json(&AdvertisementStatus {
        ad: cid.to_string(),
        indexed,
        state,
        reason: known.reason,
        publisher: known.publisher,
        multihashes: known.multihashes,
        ignored_entries: known.ignored_entries,
    })
}
