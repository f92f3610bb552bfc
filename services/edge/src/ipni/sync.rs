//! How syncs stand, in storetheindex's shapes with fields of our own beside them.

use std::collections::BTreeMap;

use axum::{extract::Request, http::StatusCode, response::IntoResponse};
use serde::Serialize;
use tonic::Code;
use utoipa::ToSchema;
use waypost_formats::peer;
use waypost_proto::{GetPublisherRequest, ListPublishersRequest, Publisher, PublisherState, SyncRun};

use super::status_reply;
use crate::{
    Edge, State,
    error::{Error, Result},
    request,
    words::{self, rfc3339},
};

const MOST_PUBLISHERS: usize = 5_000;

/// How each publisher's sync stands, for the first 5,000
#[utoipa::path(get, path = "/sync/status", tag = "ingest",
    responses((status = 200, body = BTreeMap<String, SyncStatus>), (status = 204, description = "Nobody has announced")))]
pub(crate) async fn all_statuses(edge: State, request: Request) -> Result {
    let reply = status_reply(&request)?;
    let (mut statuses, mut from) = (BTreeMap::new(), Some(String::new()));
    while let Some(start) = from.filter(|_| statuses.len() < MOST_PUBLISHERS) {
        let page =
            edge.ingester.clone().list_publishers(ListPublishersRequest { from: start, limit: 0 }).await?.into_inner();
        statuses.extend(
            page.publishers.into_iter().map(|publisher| (publisher.peer_id.clone(), SyncStatus::new(publisher))),
        );
        from = Some(page.next).filter(|next| !next.is_empty());
    }
    if statuses.is_empty() { Ok(StatusCode::NO_CONTENT.into_response()) } else { reply.json(&statuses) }
}

/// How one publisher's sync stands
#[utoipa::path(get, path = "/sync/status/{publisher}", tag = "ingest", params(("publisher" = String, Path)),
    responses((status = 200, body = SyncStatus), (status = 204, description = "It has never announced"), (status = 400, description = "A bad peer ID")))]
pub(crate) async fn publisher_status(edge: State, request: Request) -> Result {
    let peer_id = peer::parse(request::key(request.uri()).trim()).map_err(Error::bad_request)?.to_base58();
    let reply = status_reply(&request)?;
    match edge.publisher(peer_id).await? {
        Some(publisher) => reply.json(&SyncStatus::new(publisher)),
        None => Ok(StatusCode::NO_CONTENT.into_response()),
    }
}

impl Edge {
    pub(crate) async fn publisher(&self, peer_id: String) -> Result<Option<Publisher>> {
        match self.ingester.clone().get_publisher(GetPublisherRequest { peer_id }).await {
            Err(status) if status.code() == Code::NotFound => Ok(None),
            reply => Ok(Some(reply?.into_inner())),
        }
    }
}

fn state_name(state: PublisherState) -> &'static str {
    match state {
        PublisherState::UpToDate => "up-to-date",
        PublisherState::Syncing => "syncing",
        PublisherState::Failing => "failing",
        PublisherState::Held => "held",
        PublisherState::Resetting => "resetting",
    }
}

fn is_zero<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// A phase is under its own name while it goes on, and in its history afterwards. Zero values are left out.
#[derive(Default, Serialize, ToSchema)]
#[serde(rename_all = "PascalCase")]
struct SyncStatus {
    provider: String,
    /// `up-to-date`, `syncing`, `failing`, `held` or `resetting`.
    state: &'static str,
    #[serde(skip_serializing_if = "is_zero")]
    reason: String,
    /// Of the next poll, if nothing has failed.
    #[serde(skip_serializing_if = "is_zero")]
    next_retry: Option<String>,
    /// When its last turn ended.
    #[serde(skip_serializing_if = "is_zero")]
    last_asked: Option<String>,
    /// Advertisements that wait to be applied.
    lag: u64,
    #[serde(skip_serializing_if = "is_zero")]
    scan: Option<Phase>,
    #[serde(skip_serializing_if = "is_zero")]
    processing: Option<Phase>,
    #[serde(skip_serializing_if = "is_zero")]
    download: Option<Phase>,
    #[serde(skip_serializing_if = "is_zero")]
    scan_history: Vec<Phase>,
    #[serde(skip_serializing_if = "is_zero")]
    processing_history: Vec<Phase>,
    #[serde(skip_serializing_if = "is_zero")]
    download_history: Vec<Phase>,
}

#[derive(Clone, Default, PartialEq, Serialize, ToSchema)]
#[serde(rename_all = "PascalCase")]
struct Phase {
    start_time: Option<String>,
    #[serde(skip_serializing_if = "is_zero")]
    end_time: Option<String>,
    #[serde(skip_serializing_if = "is_zero")]
    ongoing: bool,
    /// As Go writes a duration.
    elapsed: String,
    #[serde(skip_serializing_if = "is_zero")]
    error: String,
    #[serde(skip_serializing_if = "is_zero")]
    head_ad: Option<String>,
    #[serde(skip_serializing_if = "is_zero")]
    current_ad: Option<String>,
    /// `AdsScanned` for a scan; `AdsProcessed`, `AdsTotal`, `AdsLeft` and `ErrorCount` for processing;
    /// `BytesDownloaded`, `EntryChunkCount` and `MultihashCount` for a download.
    #[serde(flatten)]
    counts: BTreeMap<&'static str, u64>,
}

impl Phase {
    /// It is ongoing if it has no `end`.
    fn new(publisher: &Publisher, start: i64, end: Option<i64>, counts: &[(&'static str, u64)]) -> Self {
        let (seconds, ongoing) =
            (end.unwrap_or_else(words::now_ms).saturating_sub(start).max(0) / 1_000, end.is_none());
        Self {
            start_time: rfc3339(start),
            end_time: end.and_then(rfc3339),
            ongoing,
            elapsed: match (seconds / 3_600, seconds / 60 % 60, seconds % 60) {
                (0, 0, seconds) => format!("{seconds}s"),
                (0, minutes, seconds) => format!("{minutes}m{seconds}s"),
                (hours, minutes, seconds) => format!("{hours}h{minutes}m{seconds}s"),
            },
            error: if ongoing { publisher.last_error.clone() } else { String::new() },
            head_ad: None,
            current_ad: words::cid(&publisher.current_advertisement).filter(|_| ongoing),
            counts: counts.iter().copied().filter(|(_, count)| *count > 0).collect(),
        }
    }
}

impl SyncStatus {
    fn new(publisher: Publisher) -> Self {
        let mut status = Self {
            provider: publisher.peer_id.clone(),
            state: state_name(publisher.state()),
            reason: publisher.last_error.clone(),
            next_retry: rfc3339(publisher.next_turn_time),
            last_asked: rfc3339(publisher.last_turn_time),
            lag: publisher.lag,
            ..Self::default()
        };
        for (place, run) in publisher.runs.iter().enumerate() {
            status.add(&publisher, run, place == 0);
        }
        status
    }

    fn add(&mut self, publisher: &Publisher, run: &SyncRun, is_latest: bool) {
        let file = |phase: Phase, current: &mut Option<Phase>, history: &mut Vec<Phase>| match phase.ongoing {
            true => *current = Some(phase),
            false => history.push(phase),
        };
        let scan_end = if run.scan_end_time > 0 { run.scan_end_time } else { run.update_time };
        let is_scanning = is_latest && publisher.is_scanning;
        let scan = Phase::new(
            publisher,
            run.start_time,
            Some(scan_end).filter(|_| !is_scanning),
            &[("AdsScanned", run.scanned)],
        );
        file(Phase { head_ad: words::cid(&run.head), ..scan }, &mut self.scan, &mut self.scan_history);
        if is_scanning {
            return;
        }

        let left = if is_latest { publisher.lag } else { 0 };
        let (start, end) = (scan_end, Some(run.update_time).filter(|_| left == 0));
        let counts = [
            ("AdsProcessed", run.processed),
            ("AdsTotal", run.processed + left),
            ("AdsLeft", left),
            ("ErrorCount", run.skipped),
        ];
        file(Phase::new(publisher, start, end, &counts), &mut self.processing, &mut self.processing_history);
        let counts =
            [("BytesDownloaded", run.bytes), ("EntryChunkCount", run.blocks), ("MultihashCount", run.multihashes)];
        file(
            Phase { current_ad: None, ..Phase::new(publisher, start, end, &counts) },
            &mut self.download,
            &mut self.download_history,
        );
    }
}
