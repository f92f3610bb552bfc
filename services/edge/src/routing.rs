//! Delegated Routing V1: `/routing/v1`.

pub(crate) mod provide;
mod record;
mod select;

use std::time::Duration;

use axum::extract::Request;
use futures::TryStreamExt;
pub(crate) use provide::provide;
use serde::Serialize;
use tokio::time::timeout;
use waypost_formats::{filter::Filter, multihash, peer};
use waypost_proto::FindPeerRequest;

use self::{
    record::{Offer, PeerRecord},
    select::{FairSample, Sieve},
};
use crate::{
    State,
    error::{Error, Result},
    lookup::{Batches, Listing, read_request},
    openapi::shapes,
    reply::{Framing, Freshness, JSON, NDJSON, Reply},
    request::{self, Accepts},
};

/// The cap that the specification sets for JSON. NDJSON has none.
const MAX_JSON_RECORDS: usize = 100;
/// Less than the 30 s after which Helia gives up.
const SAMPLING_TIME_LIMIT: Duration = Duration::from_secs(25);

/// Who provides a CID
#[utoipa::path(get, path = "/routing/v1/providers/{cid}", tag = "public",
    params(("cid" = String, Path), ("filter-protocols" = Option<String>, Query), ("filter-addrs" = Option<String>, Query)),
    responses((status = 200, content((shapes::Providers = "application/json"), (shapes::PeerRecord = "application/x-ndjson"))),
        (status = 422, description = "A bad key or filter")))]
pub(crate) async fn providers(edge: State, request: Request) -> Result {
    let multihash = multihash::of_cid(&request::key(request.uri())).map_err(Error::unprocessable)?;
    let mut sieve = Sieve::new(filter(&request)?);
    let accepts = Accepts::of(request.headers());

    let records = edge.lookups.find(&multihash).await?;
    let offers = if accepts.prefers_ndjson {
        records.convert(move |records| select::rare_first(sieve.sift(records))).await?
    } else {
        match records.convert(move |records| sieve.sift(records)).await? {
            Listing { first, rest: None } if first.len() <= MAX_JSON_RECORDS => Listing::whole(first),
            Listing { first, rest } => {
                let sampled = timeout(SAMPLING_TIME_LIMIT, sample(first, rest)).await;
                Listing::whole(sampled.map_err(|_| Error::unavailable())??)
            }
        }
    };
    render(accepts, r#"{"Providers":["#, offers)
}

/// Reads to the end, since the only record of some protocol may be the last.
async fn sample(first: Vec<Offer>, mut rest: Option<Batches<Offer>>) -> Result<Vec<Offer>> {
    let mut sample = FairSample::new(MAX_JSON_RECORDS);
    sample.extend(first);
    while let Some(batches) = &mut rest
        && let Some(offers) = batches.try_next().await?
    {
        sample.extend(offers);
    }
    Ok(sample.finish())
}

/// A peer's addresses
#[utoipa::path(get, path = "/routing/v1/peers/{peer}", tag = "public",
    params(("peer" = String, Path), ("filter-protocols" = Option<String>, Query), ("filter-addrs" = Option<String>, Query)),
    responses((status = 200, content((shapes::Peers = "application/json"), (shapes::PeerRecord = "application/x-ndjson"))),
        (status = 422, description = "A bad key or filter")))]
pub(crate) async fn peers(edge: State, request: Request) -> Result {
    let peer_id = peer::parse(request::key(request.uri()).trim()).map_err(Error::unprocessable)?.to_base58();
    let filter = filter(&request)?;
    let accepts = Accepts::of(request.headers());

    let found = edge.finder.clone().find_peer(read_request(FindPeerRequest { peer_id })).await?.into_inner();
    let wanted = found.peer.and_then(|mut peer| {
        let keep = filter.keeps_protocols(peer.protocols.iter().map(String::as_str))
            && filter.retain_addresses(&mut peer.addresses);
        keep.then_some(PeerRecord(peer))
    });
    render(accepts, r#"{"Peers":["#, Listing::whole(wanted.into_iter().collect()))
}

fn filter(request: &Request) -> Result<Filter> {
    request.uri().query().map_or(Ok(Filter::default()), Filter::from_query).map_err(Error::unprocessable)
}

/// Whatever else a client accepts, it gets JSON unless it asked for NDJSON.
fn render<T: Serialize + 'static>(accepts: Accepts, json_opening: &str, records: Listing<T>) -> Result {
    let (content_type, framing) = match accepts.prefers_ndjson {
        true => (NDJSON, Framing::Lines),
        false => (JSON, Framing::Array { open: json_opening.to_owned(), close: "]}" }),
    };
    let reply = Reply { content_type, freshness: Freshness::of(&records.first), gzip: accepts.gzip };
    reply.list(framing, records.first, records.rest)
}
