//! Signed provider records (IPIP-526).

use axum::extract::Request;
use serde::Serialize;
use waypost_proto::ProvideRequest;

use crate::{
    State,
    error::Result,
    ipni::DroppedAddr,
    reply::{Freshness, JSON, Reply},
    request::{self, Accepts},
};

const MAX_BODY_BYTES: usize = 4 << 20;

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct Provided<'a> {
    provide_results: Vec<ProvideResult<'a>>,
}

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct ProvideResult<'a> {
    schema: &'static str,
    protocol: &'static str,
    #[serde(rename = "AdvisoryTTL")]
    advisory_ttl: u64,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    dropped_addrs: Vec<DroppedAddr<'a>>,
}

/// `PUT /routing/v1/providers`. The body goes to the ingester unread, since the signatures cover its exact bytes.
pub(crate) async fn provide(edge: State, request: Request) -> Result {
    let gzip = Accepts::of(request.headers()).gzip;
    let body = request::body(request, MAX_BODY_BYTES).await?;
    let stored = edge.ingester.clone().provide(ProvideRequest { body }).await?.into_inner();
    let results = stored.results.iter().map(|result| ProvideResult {
        schema: "bitswap",
        protocol: "transport-bitswap",
        advisory_ttl: result.lifetime_nanos,
        dropped_addrs: DroppedAddr::list(&result.dropped_addresses),
    });
    Reply { content_type: JSON, freshness: Freshness::Never, gzip }
        .json(&Provided { provide_results: results.collect() })
}
