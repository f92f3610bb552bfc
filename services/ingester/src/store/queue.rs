//! Advertisements that a walk has reached, waiting to be applied oldest first.

use bytes::Bytes;
use sqlx::{PgConnection, PgPool, Row, postgres::PgRow};
use waypost_formats::Cid;

use super::{
    publishers::{Claim, Walk},
    stored_cid,
};

/// Advertisements read from the queue at once, and so the most that share a commit.
const PAGE_ROWS: i64 = 1_000;
const PAGE_BYTES: i64 = 4 << 20;

/// An advertisement that may be applied.
pub(crate) struct Accepted {
    pub(crate) block: Bytes,
    pub(crate) provider: String,
    pub(crate) context_id: Vec<u8>,
    pub(crate) is_removal: bool,
    pub(crate) has_addresses: bool,
}

/// Queues advertisements, newest first, each accepted or with the reason to skip it, and moves the walk on to `next`.
/// Returns false if the claim is lost.
pub(crate) async fn push(
    pool: &PgPool,
    claim: &mut Claim,
    walk: Walk,
    found: &[(Cid, Result<Accepted, String>)],
    next: Option<Cid>,
) -> sqlx::Result<bool> {
    // Nothing is acknowledged on the strength of this commit, so it need not wait for the disk.
    let statement = "with claimed as (
            update publishers set commits = commits + 1, queued = queued + cardinality($8::bytea[]),
                walk_head = $4, walk_next = $5, walk_floor = $6, walk_position = $7 - cardinality($8::bytea[])
            where id = $1 and claim = $2 and commits = $3
            returning id
        ), pushed as (
            insert into advertisement_queue
                (publisher, position, cid, problem, block, provider, context_id, is_removal, has_addresses)
            select claimed.id, $7 - place + 1, cid, problem, block, provider, context_id, is_removal, has_addresses
            from claimed, unnest($8, $9::text[], $10::bytea[], $11::text[], $12::bytea[], $13::bool[], $14::bool[])
                with ordinality as found (cid, problem, block, provider, context_id, is_removal, has_addresses, place)
        )
        select set_config('synchronous_commit', 'off', true) from claimed";
    let accepted = || found.iter().map(|(_, verdict)| verdict.as_ref().ok());
    let committed = sqlx::query(statement)
        .bind(&claim.id)
        .bind(claim.token)
        .bind(claim.commits)
        .bind(walk.head.map(|cid| cid.to_bytes()))
        .bind(next.map(|cid| cid.to_bytes()))
        .bind(walk.floor)
        .bind(walk.position)
        .bind(Vec::from_iter(found.iter().map(|(cid, _)| cid.to_bytes())))
        .bind(Vec::from_iter(found.iter().map(|(_, verdict)| verdict.as_ref().err())))
        .bind(Vec::from_iter(accepted().map(|ad| Some(&ad?.block[..]))))
        .bind(Vec::from_iter(accepted().map(|ad| Some(&ad?.provider))))
        .bind(Vec::from_iter(accepted().map(|ad| Some(&ad?.context_id))))
        .bind(Vec::from_iter(accepted().map(|ad| Some(ad?.is_removal))))
        .bind(Vec::from_iter(accepted().map(|ad| Some(ad?.has_addresses))))
        .fetch_optional(pool)
        .await?
        .is_some();
    if committed {
        claim.commits += 1;
        claim.queued += found.len() as i64;
        claim.walk = Walk { next, position: walk.position - found.len() as i64, ..walk };
    }
    Ok(committed)
}

/// Forgets an unfinished walk and all that it queued. Returns false if the claim is lost.
pub(crate) async fn abandon_walk(pool: &PgPool, claim: &mut Claim) -> sqlx::Result<bool> {
    let mut transaction = pool.begin().await?;
    let dropped = sqlx::query("delete from advertisement_queue where publisher = $1 and position > $2")
        .bind(&claim.id)
        .bind(claim.walk.floor)
        .execute(&mut *transaction)
        .await?
        .rows_affected();
    let statement = "update publishers set walk_head = null, walk_next = null where id = $1";
    sqlx::query(statement).bind(&claim.id).execute(&mut *transaction).await?;
    claim.walk = Walk { head: None, next: None, ..claim.walk };
    commit(transaction, claim, dropped as i64).await
}

/// Commits a transaction that took `dequeued` advertisements off the queue, unless the claim is lost.
pub(crate) async fn commit(
    mut transaction: sqlx::PgTransaction<'_>,
    claim: &mut Claim,
    dequeued: i64,
) -> sqlx::Result<bool> {
    // Last, so that the row stays free for announces while entries are written.
    let statement = "update publishers set commits = commits + 1, queued = queued - $4, working_address = \
        coalesce(working_address, $5) where id = $1 and claim = $2 and commits = $3";
    let query = sqlx::query(statement).bind(&claim.id).bind(claim.token).bind(claim.commits).bind(dequeued);
    if query.bind(&claim.working_address).execute(&mut *transaction).await?.rows_affected() == 0 {
        return Ok(false);
    }
    transaction.commit().await?;
    claim.commits += 1;
    claim.queued -= dequeued;
    Ok(true)
}

/// An advertisement in the queue.
pub(crate) struct Queued {
    pub(crate) position: i64,
    pub(crate) cid: Cid,
    /// Its verified block, or the reason to skip it.
    pub(crate) block: Result<Vec<u8>, String>,
    /// A later advertisement in the queue removes its context.
    pub(crate) is_removed_later: bool,
    pub(crate) progress: Progress,
}

/// How far the entries of one advertisement have been read.
#[derive(Clone, Default)]
pub(crate) struct Progress {
    pub(crate) staged_context: Option<i64>,
    /// `None` before the first block.
    pub(crate) links_left: Option<Vec<Cid>>,
    pub(crate) blocks_read: i64,
    pub(crate) multihashes: i64,
    pub(crate) ignored_entries: i64,
    pub(crate) doubts: i32,
}

impl Queued {
    fn from_row(row: PgRow) -> sqlx::Result<Self> {
        let links_left: Option<Vec<Vec<u8>>> = row.try_get("links_left")?;
        Ok(Self {
            position: row.try_get("position")?,
            cid: stored_cid(row.try_get("cid")?)?,
            block: match row.try_get("problem")? {
                Some(problem) => Err(problem),
                None => Ok(row.try_get("block")?),
            },
            is_removed_later: row.try_get("is_removed_later")?,
            progress: Progress {
                staged_context: row.try_get("staged_context")?,
                links_left: links_left.map(|links| links.into_iter().map(stored_cid).collect()).transpose()?,
                blocks_read: row.try_get("blocks_read")?,
                multihashes: row.try_get("multihashes")?,
                ignored_entries: row.try_get("ignored_entries")?,
                doubts: row.try_get("doubts")?,
            },
        })
    }
}

/// The oldest advertisements past position `after`.
pub(crate) async fn page(pool: &PgPool, publisher: &str, after: i64) -> sqlx::Result<Vec<Queued>> {
    let statement = "select *, exists (
            select from advertisement_queue later
            where later.provider = q.provider and later.context_id = q.context_id and later.is_removal
                and later.position > q.position and (later.publisher = q.publisher) is true offset 0
        ) as is_removed_later
        from (
            select *, sum(length(block)) over (order by position rows between unbounded preceding and 1 preceding)
                as bytes_before
            from advertisement_queue where publisher = $1 and position > $2 order by position limit $3
        ) q where coalesce(bytes_before, 0) < $4 order by position";
    let query = sqlx::query(statement).bind(publisher).bind(after).bind(PAGE_ROWS).bind(PAGE_BYTES);
    query.try_map(Queued::from_row).fetch_all(pool).await
}

/// The newest queued advertisement that gives `provider` a usable address, and its block.
pub(crate) async fn newest_with_addresses(
    pool: &PgPool,
    publisher: &str,
    provider: &str,
) -> sqlx::Result<Option<(Cid, Vec<u8>)>> {
    let statement = "select cid, block from advertisement_queue
        where publisher = $1 and provider = $2 and has_addresses order by position desc limit 1";
    let row: Option<(_, _)> = sqlx::query_as(statement).bind(publisher).bind(provider).fetch_optional(pool).await?;
    row.map(|(cid, block)| Ok((stored_cid(cid)?, block))).transpose()
}

pub(crate) async fn save_progress(
    transaction: &mut PgConnection,
    publisher: &str,
    position: i64,
    progress: &Progress,
) -> sqlx::Result<()> {
    let statement = "update advertisement_queue set staged_context = $3, links_left = $4, blocks_read = $5,
            multihashes = $6, ignored_entries = $7, doubts = $8
        where publisher = $1 and position = $2";
    sqlx::query(statement)
        .bind(publisher)
        .bind(position)
        .bind(progress.staged_context)
        .bind(progress.links_left.as_ref().map(|links| Vec::from_iter(links.iter().map(Cid::to_bytes))))
        .bind(progress.blocks_read)
        .bind(progress.multihashes)
        .bind(progress.ignored_entries)
        .bind(progress.doubts)
        .execute(transaction)
        .await
        .map(drop)
}
