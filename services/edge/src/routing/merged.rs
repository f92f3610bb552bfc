//! Replies that hold this router's records first, and then those from elsewhere.

use futures::{StreamExt, TryStreamExt, stream};
use serde::Serialize;

use super::{MAX_JSON_RECORDS, record::Offer};
use crate::{
    elsewhere::{self, Foreign, Merge},
    error::Result,
    lookup::{Batches, Listing},
    reply::Freshness,
};

#[derive(Serialize)]
#[serde(untagged)]
pub(super) enum Provider {
    Local(Offer),
    Foreign(Foreign),
}

/// Whole JSON. One that may lack something is cached as briefly as a miss.
pub(super) async fn whole(offers: Vec<Offer>, mut merge: Merge) -> Result<(Listing<Provider>, Freshness)> {
    let mut records = noted(&mut merge, offers);
    records.extend(foreign(merge.gather(MAX_JSON_RECORDS - records.len()).await?));
    if records.is_empty() && merge.has_failed {
        return Err(elsewhere::incomplete());
    }
    let freshness = if merge.has_failed { Freshness::NoResults } else { Freshness::of(&records) };
    Ok((Listing::whole(records), freshness))
}

/// NDJSON. The status waits for the first record, wherever it comes from.
pub(super) async fn streamed(local: Listing<Offer>, mut merge: Merge) -> Result<(Listing<Provider>, Freshness)> {
    let mut first = noted(&mut merge, local.first);
    if first.is_empty() {
        match merge.next().await? {
            Some(records) => first = foreign(records),
            None if merge.has_failed => return Err(elsewhere::incomplete()),
            None => return Ok((Listing::whole(first), Freshness::NoResults)),
        }
    }
    Ok((Listing { first, rest: Some(following(local.rest, merge)) }, Freshness::Results))
}

fn following(local: Option<Batches<Offer>>, merge: Merge) -> Batches<Provider> {
    let next = async |(mut local, mut merge): (Option<Batches<Offer>>, Merge)| {
        if let Some(batches) = &mut local
            && let Some(offers) = batches.try_next().await?
        {
            return Ok(Some((noted(&mut merge, offers), (local, merge))));
        }
        Ok(merge.next().await?.map(|records| (foreign(records), (None, merge))))
    };
    stream::try_unfold((local, merge), next).boxed()
}

fn noted(merge: &mut Merge, offers: Vec<Offer>) -> Vec<Provider> {
    for offer in &offers {
        merge.note(&offer.peer_id, offer.protocols());
    }
    offers.into_iter().map(Provider::Local).collect()
}

fn foreign(records: Vec<Foreign>) -> Vec<Provider> {
    records.into_iter().map(Provider::Foreign).collect()
}
