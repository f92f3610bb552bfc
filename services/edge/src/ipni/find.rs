//! Lookups by CID and by multihash.

use axum::{
    extract::Request,
    http::{StatusCode, header::CACHE_CONTROL},
    response::IntoResponse,
};
use base64::{Engine, engine::general_purpose::STANDARD};
use serde::{Serialize, Serializer, ser::SerializeMap};
use waypost_formats::multihash;
use waypost_proto::{Record, Shape};

use super::{AddrInfo, JSON_UTF8, not_acceptable};
use crate::{
    Edge, State,
    error::{Error, Result},
    openapi::shapes::{self, FindResponse},
    reply::{Base64, Framing, Freshness, NDJSON, Reply},
    request::{self, Accepts},
};

/// The contexts that hold a CID
#[utoipa::path(get, path = "/cid/{cid}", tag = "public", params(("cid" = String, Path)), responses(
    (status = 200, content((FindResponse = "application/json"), (shapes::ProviderResult = "application/x-ndjson"))),
    (status = 400, description = "A bad key"), (status = 404, description = "No results")))]
pub(crate) async fn find_cid(edge: State, request: Request) -> Result {
    let multihash = multihash::of_cid(&request::key(request.uri())).map_err(Error::bad_request)?;
    find(&edge, &multihash, Accepts::of(request.headers())).await
}

/// The contexts that hold a multihash, in base58 or hex
#[utoipa::path(get, path = "/multihash/{multihash}", tag = "public", params(("multihash" = String, Path)), responses(
    (status = 200, content((FindResponse = "application/json"), (shapes::ProviderResult = "application/x-ndjson"))),
    (status = 400, description = "A bad key"), (status = 404, description = "No results")))]
pub(crate) async fn find_multihash(edge: State, request: Request) -> Result {
    let multihash = multihash::parse(&request::key(request.uri())).map_err(Error::bad_request)?;
    find(&edge, &multihash, Accepts::of(request.headers())).await
}

async fn find(edge: &Edge, multihash: &[u8], accepts: Accepts) -> Result {
    if !accepts.json && !accepts.prefers_ndjson {
        return Err(not_acceptable());
    }
    let records = edge.lookups.find(multihash, Shape::Every).await?;
    if records.first.is_empty() {
        // This API spells an empty result as 404, and it may be cached like one.
        let miss = Error::new(StatusCode::NOT_FOUND, "no results for query");
        return Ok(([(CACHE_CONTROL, Freshness::NoResults.header())], miss).into_response());
    }
    let results = records.convert(|records| records.into_iter().map(ProviderResult).collect()).await?;
    let (content_type, framing) =
        if accepts.prefers_ndjson { (NDJSON, Framing::Lines) } else { (JSON_UTF8, wrapper(multihash)) };
    Reply { content_type, freshness: Freshness::Results, gzip: accepts.gzip }.list(framing, results.first, results.rest)
}

fn wrapper(multihash: &[u8]) -> Framing {
    let mut open = String::with_capacity(128);
    open.push_str(r#"{"MultihashResults":[{"Multihash":""#);
    STANDARD.encode_string(multihash, &mut open);
    open.push_str(r#"","ProviderResults":["#);
    Framing::Array { open, close: "]}]}" }
}

/// One context that holds the multihash, with its metadata as it was advertised.
struct ProviderResult(Record);

impl Serialize for ProviderResult {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        let Record { peer_id, addresses, context_id, metadata } = &self.0;
        let mut result = serializer.serialize_map(None)?;
        for (name, bytes) in [("ContextID", context_id), ("Metadata", metadata)] {
            if !bytes.is_empty() {
                result.serialize_entry(name, &Base64(bytes))?;
            }
        }
        result.serialize_entry("Provider", &AddrInfo { id: peer_id, addresses })?;
        result.end()
    }
}
