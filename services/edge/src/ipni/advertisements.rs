//! What became of one advertisement.

use std::time::Duration;

use axum::extract::Request;
use serde::Serialize;
use tokio::time::{Instant, sleep};
use utoipa::ToSchema;
use waypost_formats::block::parse_cid;
use waypost_proto::{AdvertisementState, GetAdvertisementRequest};

use super::status_reply;
use crate::{
    State,
    error::{Error, Result},
    request,
    words::rfc3339,
};

const LONGEST_WAIT: Duration = Duration::from_secs(60);

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "PascalCase")]
struct AdvertisementStatus {
    ad: String,
    /// As in storetheindex, this means "dealt with": a skipped advertisement reads true as well.
    indexed: bool,
    /// `unknown`, `received`, `fetching`, `indexed` or `skipped`.
    state: &'static str,
    /// Why it was skipped or is held up, with any HTTP status, or what was left out of it.
    reason: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    next_retry: Option<String>,
    publisher: String,
    multihashes: u64,
    ignored_entries: u64,
}

/// What became of an advertisement
#[utoipa::path(get, path = "/sync/status/ad/{cid}", tag = "ingest",
    params(("cid" = String, Path), ("wait" = Option<String>, Query, description = "Answer once it is indexed or skipped, or after this long: `30s`, at most `60s`")),
    responses((status = 200, body = AdvertisementStatus), (status = 400, description = "A bad CID or wait")))]
pub(crate) async fn advertisement_status(edge: State, request: Request) -> Result {
    let cid = parse_cid(request::key(request.uri()).trim()).map_err(Error::bad_request)?;
    let (reply, started, wait) = (status_reply(&request)?, Instant::now(), wait_of(&request)?);
    loop {
        let question = GetAdvertisementRequest { cid: cid.to_bytes() };
        let known = edge.ingester.clone().get_advertisement(question).await?.into_inner();
        let (state, indexed) = match known.state() {
            AdvertisementState::Unknown => ("unknown", false),
            AdvertisementState::Received => ("received", false),
            AdvertisementState::Fetching => ("fetching", false),
            AdvertisementState::Indexed => ("indexed", true),
            AdvertisementState::Skipped => ("skipped", true),
        };
        // A long wait must not hold up a shutdown.
        if indexed || started.elapsed() >= wait || edge.readiness.is_shutting_down() {
            return reply.json(&AdvertisementStatus {
                ad: cid.to_string(),
                indexed,
                state,
                reason: known.reason,
                next_retry: rfc3339(known.next_retry_time),
                publisher: known.publisher,
                multihashes: known.multihashes,
                ignored_entries: known.ignored_entries,
            });
        }
        sleep((started.elapsed() / 4).clamp(Duration::from_millis(10), Duration::from_millis(500))).await;
    }
}

fn wait_of(request: &Request) -> Result<Duration> {
    let Some(text) = request::query(request.uri(), "wait") else { return Ok(Duration::ZERO) };
    let wait = text.parse().map(Duration::from_secs).or_else(|_| humantime::parse_duration(&text)).ok();
    wait.filter(|wait| *wait <= LONGEST_WAIT)
        .ok_or_else(|| Error::bad_request("wait must be a time such as 30s, of at most 60s"))
}
