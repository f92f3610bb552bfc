//! What became of advertisements, in the shapes of storetheindex, which Curio reads.

use std::time::Duration;

use axum::extract::Request;
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, sleep};
use utoipa::ToSchema;
use waypost_formats::{
    Cid,
    block::{has_chain_codec, parse_cid},
    text,
};
use waypost_proto::{
    AdvertisementState, GetAdvertisementRequest, GetAdvertisementResponse, GetAdvertisementsRequest,
    MAX_ADVERTISEMENTS_ASKED,
};

use super::status_reply;
use crate::{
    State,
    error::{Error, Result},
    request,
    words::rfc3339,
};

const LONGEST_WAIT: Duration = Duration::from_secs(60);
const MAX_BATCH_BYTES: usize = 1 << 20;
const MAX_SKIP_REASON_BYTES: usize = 256;

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "PascalCase")]
struct AdvertisementStatus {
    ad: String,
    /// True only if all of it was applied.
    indexed: bool,
    skipped: bool,
    /// Always false: a full database pauses a chain, and drops nothing.
    frozen: bool,
    /// `unknown`, `pending`, `indexed`, `skipped` or `resyncing`.
    state: &'static str,
    /// While it is pending: `received` once announced, `fetching` once a signed head has led to it.
    #[serde(skip_serializing_if = "Option::is_none")]
    stage: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    indexed_time: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    skipped_time: Option<String>,
    /// The first 256 bytes of the reason.
    #[serde(skip_serializing_if = "Option::is_none")]
    skip_reason: Option<String>,
    /// Why it was skipped or is held up, with any HTTP status, or what was left out of it.
    reason: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    next_retry: Option<String>,
    publisher: String,
    multihashes: u64,
    ignored_entries: u64,
}

impl AdvertisementStatus {
    fn new(ad: String, known: GetAdvertisementResponse) -> Self {
        let (state, stage) = match known.state() {
            _ if known.is_resyncing => ("resyncing", None),
            AdvertisementState::Unknown => ("unknown", None),
            AdvertisementState::Received => ("pending", Some("received")),
            AdvertisementState::Fetching => ("pending", Some("fetching")),
            AdvertisementState::Indexed => ("indexed", None),
            AdvertisementState::Skipped => ("skipped", None),
        };
        let (indexed, skipped) = (state == "indexed", state == "skipped");
        let finished = jiff::Timestamp::from_microsecond(known.finish_time_micros).ok();
        let finished = finished.filter(|_| known.finish_time_micros != 0).map(|time| format!("{time:.6}"));
        let short_reason = &known.reason[..known.reason.floor_char_boundary(MAX_SKIP_REASON_BYTES)];
        Self {
            ad,
            indexed,
            skipped,
            frozen: false,
            state,
            stage,
            indexed_time: finished.clone().filter(|_| indexed),
            skipped_time: finished.filter(|_| skipped),
            skip_reason: skipped.then(|| short_reason.to_owned()),
            reason: known.reason,
            next_retry: rfc3339(known.next_retry_time),
            publisher: known.publisher,
            multihashes: known.multihashes,
            ignored_entries: known.ignored_entries,
        }
    }
}

#[derive(Deserialize, ToSchema)]
struct AdvertisementBatch {
    /// At most 128 CIDs.
    #[serde(rename = "Ads", alias = "ads")]
    ads: Vec<String>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "PascalCase")]
struct AdvertisementStatuses {
    /// In the order asked.
    statuses: Vec<StatusOrError>,
}

#[derive(Serialize, ToSchema)]
#[serde(untagged)]
enum StatusOrError {
    Status(Box<AdvertisementStatus>),
    #[serde(rename_all = "PascalCase")]
    Error {
        ad: String,
        indexed: bool,
        error: String,
    },
}

/// What became of an advertisement
#[utoipa::path(get, path = "/sync/status/ad/{cid}", tag = "ingest",
    params(("cid" = String, Path), ("wait" = Option<String>, Query, description = "Answer once it is indexed or skipped, or after this long: `30s`, at most `60s`")),
    responses((status = 200, body = AdvertisementStatus), (status = 400, description = "A bad CID or wait")))]
pub(crate) async fn advertisement_status(edge: State, request: Request) -> Result {
    let cid = advertisement_cid(&request::key(request.uri())).map_err(Error::bad_request)?;
    let (reply, started, wait) = (status_reply(&request)?, Instant::now(), wait_of(&request)?);
    loop {
        let question = GetAdvertisementRequest { cid: cid.to_bytes() };
        let known = edge.ingester.clone().get_advertisement(question).await?.into_inner();
        let status = AdvertisementStatus::new(cid.to_string(), known);
        // A long wait must not hold up a shutdown.
        if status.indexed || status.skipped || started.elapsed() >= wait || edge.readiness.is_shutting_down() {
            return reply.json(&status);
        }
        sleep((started.elapsed() / 4).clamp(Duration::from_millis(10), Duration::from_millis(500))).await;
    }
}

/// What became of several advertisements
#[utoipa::path(post, path = "/sync/status/ad", tag = "ingest", request_body = AdvertisementBatch,
    responses((status = 200, body = AdvertisementStatuses), (status = 400, description = "A bad body, or too many CIDs"),
        (status = 413, description = "The body is over 1 MiB")))]
pub(crate) async fn advertisement_statuses(edge: State, request: Request) -> Result {
    let reply = status_reply(&request)?;
    let body = request::body(request, MAX_BATCH_BYTES).await?;
    let AdvertisementBatch { ads } = serde_json::from_str(&text::decode(&body).map_err(Error::bad_request)?)
        .map_err(|error| Error::bad_request(format_args!(r#"the body must be like {{"Ads":["<cid>"]}}: {error}"#)))?;
    if ads.len() > MAX_ADVERTISEMENTS_ASKED {
        let asked = ads.len();
        return Err(Error::bad_request(format_args!(
            "Ads has {asked} CIDs, and the limit is {MAX_ADVERTISEMENTS_ASKED}"
        )));
    }

    let cids = Vec::from_iter(ads.iter().map(|ad| advertisement_cid(ad)));
    let question = GetAdvertisementsRequest { cids: cids.iter().flatten().map(Cid::to_bytes).collect() };
    let mut known = edge.ingester.clone().get_advertisements(question).await?.into_inner().advertisements.into_iter();
    let statuses = ads.into_iter().zip(cids).map(|(ad, cid)| match cid {
        Ok(_) => StatusOrError::Status(Box::new(AdvertisementStatus::new(ad, known.next().unwrap_or_default()))),
        Err(error) => StatusOrError::Error { ad, indexed: false, error },
    });
    reply.json(&AdvertisementStatuses { statuses: statuses.collect() })
}

/// People often pass the CID of their content, and "unknown" would mislead them.
fn advertisement_cid(text: &str) -> std::result::Result<Cid, String> {
    let cid = parse_cid(text.trim()).map_err(|error| error.to_string())?;
    has_chain_codec(&cid).then_some(cid).ok_or_else(|| {
        format!("{cid} is not an advertisement, which is dag-json or dag-cbor. To look up content, ask /cid/{cid}")
    })
}

fn wait_of(request: &Request) -> Result<Duration> {
    let Some(text) = request::query(request.uri(), "wait") else { return Ok(Duration::ZERO) };
    let wait = text.parse().map(Duration::from_secs).or_else(|_| humantime::parse_duration(&text)).ok();
    wait.filter(|wait| *wait <= LONGEST_WAIT)
        .ok_or_else(|| Error::bad_request("wait must be a time such as 30s, of at most 60s"))
}
