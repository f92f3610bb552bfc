//! The admin API. Each route passes its request on to the ingester.

mod access;
mod status;

pub(crate) use access::{Access, admit};
use axum::{extract::Request, http::StatusCode};
use serde::{Deserialize, de::DeserializeOwned};
pub(crate) use status::*;
use utoipa::ToSchema;
use waypost_formats::{block::parse_cid, text};
use waypost_proto::{
    NamePublisherRequest, PeerRequest, RecheckHostRequest, SetQuotaRequest, SetVerdictRequest,
    SkipAdvertisementRequest, SyncRequest, SyncTarget,
};

use crate::{
    State,
    error::{Error, Result},
    request,
};

const MAX_BODY_BYTES: usize = 1 << 20;

async fn json_body<T: DeserializeOwned>(request: Request) -> Result<T> {
    let body = request::body(request, MAX_BODY_BYTES).await?;
    let body = text::decode(&body).map_err(Error::bad_request)?;
    serde_json::from_str(&body)
        .map_err(|error| Error::bad_request(format_args!("the body is not as /openapi.json describes: {error}")))
}

fn peer_in(request: &Request) -> String {
    request::key(request.uri()).into_owned()
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "PascalCase", deny_unknown_fields)]
struct Target {
    publisher: String,
    /// Multiaddrs or URLs. A publisher that has never announced needs one.
    #[serde(default)]
    addrs: Vec<String>,
}

/// Sync up to 1,000 publishers now, adding those that are new
#[utoipa::path(post, path = "/admin/v1/sync", tag = "admin", request_body = Vec<Target>,
    responses((status = 202, description = "They are due"), (status = 404, description = "One is unknown and has no address")))]
pub(crate) async fn sync(edge: State, request: Request) -> Result<StatusCode> {
    let targets = json_body::<Vec<Target>>(request).await?.into_iter();
    let targets = targets.map(|target| SyncTarget { publisher: target.publisher, addresses: target.addrs }).collect();
    edge.admin.clone().sync(SyncRequest { targets }).await?;
    Ok(StatusCode::ACCEPTED)
}

/// Apply a publisher's chain again from its start
#[utoipa::path(post, path = "/admin/v1/resync/{peer}", tag = "admin", params(("peer" = String, Path)),
    responses((status = 202, description = "Begun"), (status = 404, description = "An unknown publisher")))]
pub(crate) async fn resync(edge: State, request: Request) -> Result<StatusCode> {
    edge.admin.clone().resync(PeerRequest { peer_id: peer_in(&request) }).await?;
    Ok(StatusCode::ACCEPTED)
}

/// Delete all that a peer provides or has published
#[utoipa::path(post, path = "/admin/v1/purge/{peer}", tag = "admin", params(("peer" = String, Path)),
    responses((status = 202, description = "Begun"), (status = 404, description = "An unknown peer")))]
pub(crate) async fn purge(edge: State, request: Request) -> Result<StatusCode> {
    edge.admin.clone().purge(PeerRequest { peer_id: peer_in(&request) }).await?;
    Ok(StatusCode::ACCEPTED)
}

/// Give up an advertisement that holds up its chain
#[utoipa::path(post, path = "/admin/v1/skip/{cid}", tag = "admin", params(("cid" = String, Path)),
    responses((status = 204, description = "Done"), (status = 404, description = "No chain is waiting for it")))]
pub(crate) async fn skip(edge: State, request: Request) -> Result<StatusCode> {
    let cid = parse_cid(request::key(request.uri()).trim()).map_err(Error::bad_request)?;
    edge.admin.clone().skip_advertisement(SkipAdvertisementRequest { cid: cid.to_bytes() }).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Allow a peer with `true`, block it with `false`, or leave it to the policy folder with `null`
#[utoipa::path(put, path = "/admin/v1/allowed/{peer}", tag = "admin", params(("peer" = String, Path)),
    request_body = Option<bool>, responses((status = 204, description = "In force")))]
pub(crate) async fn set_allowed(edge: State, request: Request) -> Result<StatusCode> {
    let change = SetVerdictRequest { peer_id: peer_in(&request), allows: json_body(request).await? };
    edge.admin.clone().set_verdict(change).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Set how many multihashes a provider may have, or leave that to the policy folder with `null`
#[utoipa::path(put, path = "/admin/v1/quotas/{peer}", tag = "admin", params(("peer" = String, Path)),
    request_body = Option<u64>, responses((status = 204, description = "In force")))]
pub(crate) async fn set_quota(edge: State, request: Request) -> Result<StatusCode> {
    let change = SetQuotaRequest { peer_id: peer_in(&request), quota: json_body(request).await? };
    edge.admin.clone().set_quota(change).await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "PascalCase", deny_unknown_fields)]
struct Delegation {
    provider: String,
    publisher: String,
    /// False takes the naming back.
    named: bool,
}

/// Let a publisher speak for a provider
#[utoipa::path(put, path = "/admin/v1/publishers", tag = "admin", request_body = Delegation,
    responses((status = 204, description = "In force")))]
pub(crate) async fn name_publisher(edge: State, request: Request) -> Result<StatusCode> {
    let Delegation { provider, publisher, named } = json_body(request).await?;
    edge.admin.clone().name_publisher(NamePublisherRequest { provider, publisher, is_named: named }).await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "PascalCase", deny_unknown_fields)]
struct Recheck {
    /// A URL or an HTTP multiaddr.
    host: String,
}

/// Fetch a host's well-known files again now
#[utoipa::path(post, path = "/admin/v1/recheck", tag = "admin", request_body = Recheck,
    responses((status = 202, description = "They are due")))]
pub(crate) async fn recheck(edge: State, request: Request) -> Result<StatusCode> {
    let Recheck { host } = json_body(request).await?;
    edge.admin.clone().recheck_host(RecheckHostRequest { host }).await?;
    Ok(StatusCode::ACCEPTED)
}
