//! The HTTP API of an IPNI indexer, in storetheindex's shapes.

pub(crate) mod advertisements;
pub(crate) mod find;
pub(crate) mod ingest;
pub(crate) mod providers;
pub(crate) mod sync;

use axum::{extract::Request, http::StatusCode};
pub(crate) use find::{find_cid, find_multihash};
pub(crate) use ingest::{announce, register};
pub(crate) use providers::{DroppedAddr, get_provider, list_providers, stats};
use serde::Serialize;

use crate::{
    error::{Error, Result},
    reply::{Freshness, Reply},
    request::Accepts,
};

const JSON_UTF8: &str = "application/json; charset=utf-8";

/// A peer and its addresses.
#[derive(Serialize, utoipa::ToSchema)]
pub(crate) struct AddrInfo<'a> {
    #[serde(rename = "ID")]
    id: &'a str,
    #[serde(rename = "Addrs")]
    addresses: &'a [String],
}

/// The reply for routes that report the present state, which no cache should hide.
pub(crate) fn status_reply(request: &Request) -> Result<Reply> {
    match Accepts::of(request.headers()) {
        Accepts { json: true, gzip, .. } => Ok(Reply { content_type: JSON_UTF8, freshness: Freshness::Never, gzip }),
        _ => Err(not_acceptable()),
    }
}

fn not_acceptable() -> Error {
    Error::new(StatusCode::NOT_ACCEPTABLE, "Accept must allow application/json")
}
