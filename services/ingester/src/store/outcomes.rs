//! What became of each advertisement.

use sqlx::{PgConnection, PgPool};
use waypost_formats::Cid;
use waypost_proto::{AdvertisementState, GetAdvertisementResponse};

/// The end of the queued advertisement at `position`.
pub(crate) struct Outcome {
    pub(crate) position: i64,
    pub(crate) indexed: bool,
    pub(crate) reason: String,
    pub(crate) multihashes: i64,
    pub(crate) ignored_entries: i64,
}

/// Moves advertisements from the queue to the outcomes.
pub(crate) async fn record(transaction: &mut PgConnection, publisher: &str, outcomes: &[Outcome]) -> sqlx::Result<()> {
    let statement = "with finished as (
            delete from advertisement_queue q
            using unnest($2::bigint[], $3::boolean[], $4::text[], $5::bigint[], $6::bigint[])
                as o (position, indexed, reason, multihashes, ignored_entries)
            where q.ctid = (select ctid from advertisement_queue where publisher = $1 and position = o.position)
            returning q.cid, q.publisher, o.indexed, o.reason, o.multihashes, o.ignored_entries
        )
        insert into advertisement_outcomes (cid, publisher, indexed, reason, multihashes, ignored_entries)
        select * from finished";
    sqlx::query(statement)
        .bind(publisher)
        .bind(Vec::from_iter(outcomes.iter().map(|outcome| outcome.position)))
        .bind(Vec::from_iter(outcomes.iter().map(|outcome| outcome.indexed)))
        .bind(Vec::from_iter(outcomes.iter().map(|outcome| &outcome.reason)))
        .bind(Vec::from_iter(outcomes.iter().map(|outcome| outcome.multihashes)))
        .bind(Vec::from_iter(outcomes.iter().map(|outcome| outcome.ignored_entries)))
        .execute(transaction)
        .await
        .map(drop)
}

/// The place in `cids` of the first that is queued or finished for this publisher.
pub(crate) async fn first_known(pool: &PgPool, publisher: &str, cids: &[Cid]) -> sqlx::Result<Option<usize>> {
    let statement = "select place - 1 from unnest($2::bytea[]) with ordinality as met (cid, place)
        cross join lateral (
            select from advertisement_outcomes where cid = met.cid and publisher = $1
            union all select from advertisement_queue where cid = met.cid and (publisher = $1) is true limit 1
        ) known order by place limit 1";
    let query = sqlx::query_scalar(statement).bind(publisher).bind(Vec::from_iter(cids.iter().map(Cid::to_bytes)));
    Ok(query.fetch_optional(pool).await?.map(|place: i64| place as usize))
}

/// Anyone can announce or link to an advertisement, so of several publishers the one that may apply it is reported.
pub(crate) async fn status(pool: &PgPool, cid: Cid) -> sqlx::Result<GetAdvertisementResponse> {
    let statement = "select state, publisher, coalesce(reason, ''), multihashes, ignored_entries from (
            select case when indexed then 1 else 3 end as rank, case when indexed then $2 else $3 end as state,
                publisher, reason, multihashes, ignored_entries
            from advertisement_outcomes where cid = $1
            union all
            select case when problem is null then 2 else 4 end, $4, publisher, last_error, multihashes, ignored_entries
            from advertisement_queue q join publishers p on p.id = q.publisher where cid = $1
            union all
            select 5, $5, id, last_error, 0, 0 from publishers where announced_head = $1
        ) known order by rank limit 1";
    let row: Option<(i32, String, String, i64, i64)> = sqlx::query_as(statement)
        .bind(cid.to_bytes())
        .bind(AdvertisementState::Indexed as i32)
        .bind(AdvertisementState::Skipped as i32)
        .bind(AdvertisementState::Fetching as i32)
        .bind(AdvertisementState::Received as i32)
        .fetch_optional(pool)
        .await?;
    let (state, publisher, reason, multihashes, ignored) = row.unwrap_or_default();
    Ok(GetAdvertisementResponse {
        state,
        publisher,
        reason,
        multihashes: multihashes as u64,
        ignored_entries: ignored as u64,
    })
}
