//! Announces, and the claims under which a worker syncs a publisher.

use std::time::Duration;

use sqlx::{PgPool, Row, postgres::PgRow};
use waypost_formats::{Cid, PeerId};
use waypost_index::Salt;

use super::stored_cid;

/// Addresses kept from announces, newest first.
const MOST_ANNOUNCED_ADDRESSES: i32 = 8;
/// A claim that is not renewed for this long is free to take: the longest that a crash delays a sync.
const LEASE: Duration = Duration::from_secs(5);

/// A publisher, as it stood when this worker claimed it and as its commits have left it since.
pub(crate) struct Claim {
    pub(crate) peer: PeerId,
    pub(crate) id: String,
    pub(crate) token: i64,
    pub(crate) commits: i64,
    pub(crate) salt: Salt,
    pub(crate) announced_addresses: Vec<String>,
    pub(crate) working_address: Option<String>,
    pub(crate) announced_head: Option<Cid>,
    pub(crate) announces: i64,
    pub(crate) failures: i32,
    pub(crate) lagging_turns: i32,
    pub(crate) walk: Walk,
    pub(crate) queued: i64,
}

/// The latest walk back from a signed head.
#[derive(Clone, Copy)]
pub(crate) struct Walk {
    pub(crate) head: Option<Cid>,
    /// The advertisement to fetch next, while the walk is unfinished.
    pub(crate) next: Option<Cid>,
    /// All of its queue positions lie above this, and those of earlier walks do not.
    pub(crate) floor: i64,
    /// Where `next` will be queued.
    pub(crate) position: i64,
}

impl Claim {
    /// It has served a signed head before, and its last turn went well.
    pub(crate) fn is_proven(&self) -> bool {
        self.failures == 0 && self.working_address.is_some()
    }

    fn from_row(row: PgRow) -> sqlx::Result<Self> {
        let cid = |column| row.try_get::<Option<Vec<u8>>, _>(column)?.map(stored_cid).transpose();
        let id: String = row.try_get("id")?;
        Ok(Self {
            peer: id.parse().map_err(|error| sqlx::Error::Decode(Box::new(error)))?,
            id,
            token: row.try_get("claim")?,
            commits: row.try_get("commits")?,
            salt: row.try_get::<[u8; 16], _>("salt")?.into(),
            announced_addresses: row.try_get("announced_addresses")?,
            working_address: row.try_get("working_address")?,
            announced_head: cid("announced_head")?,
            announces: row.try_get("announces")?,
            failures: row.try_get("failures")?,
            lagging_turns: row.try_get("lagging_turns")?,
            walk: Walk {
                head: cid("walk_head")?,
                next: cid("walk_next")?,
                floor: row.try_get("walk_floor")?,
                position: row.try_get("walk_position")?,
            },
            queued: row.try_get("queued")?,
        })
    }
}

pub(crate) async fn announce(pool: &PgPool, publisher: &str, head: Cid, addresses: &[String]) -> sqlx::Result<()> {
    let statement = "insert into publishers as p (id, announced_head, announced_addresses)
        values ($1, $2, ($3::text[])[1:$4])
        on conflict (id) do update set
            announced_head = $2,
            announced_addresses = array(
                select address from unnest(excluded.announced_addresses || p.announced_addresses)
                    with ordinality as known (address, place)
                group by address order by min(place) limit $4
            ),
            announces = p.announces + 1,
            lagging_turns = 0,
            due_at = least(p.due_at, greatest(now(), p.not_before))";
    let query = sqlx::query(statement).bind(publisher).bind(head.to_bytes()).bind(addresses);
    query.bind(MOST_ANNOUNCED_ADDRESSES).execute(pool).await.map(drop)
}

/// Claims up to `most` publishers that are due, of which up to `most_unproven` are new or failing. Those that have
/// waited longest go first.
pub(crate) async fn claim_due(pool: &PgPool, most: usize, most_unproven: usize) -> sqlx::Result<Vec<Claim>> {
    // The commit need not wait for the disk: if a crash undoes it, nothing can be committed under the claim.
    let statement = "with proven as (
            select id from publishers
            where due_at <= now() and claimed_until < now() and failures = 0 and working_address is not null
            order by due_at limit $1 for update skip locked
        ), unproven as (
            select id from publishers
            where due_at <= now() and claimed_until < now() and (failures > 0 or working_address is null)
            order by failures > 0, due_at limit least($2, $1 - (select count(*) from proven)) for update skip locked
        )
        update publishers
        set claim = 1 + (random() * 9e18)::bigint, claimed_until = now() + make_interval(secs => $3)
        where id = any(array(select id from proven union all select id from unproven))
        returning *, (select salt from index_salt), set_config('synchronous_commit', 'off', true)";
    let query = sqlx::query(statement).bind(most as i64).bind(most_unproven as i64).bind(LEASE.as_secs_f64());
    query.try_map(Claim::from_row).fetch_all(pool).await
}

/// Extends the claims, given as publishers and their tokens.
pub(crate) async fn renew(pool: &PgPool, publishers: &[&str], tokens: &[i64]) -> sqlx::Result<()> {
    let statement = "update publishers set claimed_until = now() + make_interval(secs => $3)
        where id = any(array(select id from publishers where id = any($1) and claim = any($2) for update skip locked))";
    sqlx::query(statement).bind(publishers).bind(tokens).bind(LEASE.as_secs_f64()).execute(pool).await.map(drop)
}

/// How a publisher is left after a turn.
#[derive(Clone)]
pub(crate) struct Release {
    pub(crate) wait: Duration,
    /// The part of `wait` that an announce cannot cut short.
    pub(crate) least_wait: Duration,
    pub(crate) failures: i32,
    /// Replaces the last error. That one stays for as long as there are failures.
    pub(crate) error: Option<String>,
    /// Set while the announced head is still awaited.
    pub(crate) lagging_turns: Option<i32>,
}

pub(crate) async fn release(pool: &PgPool, claim: &Claim, release: &Release) -> sqlx::Result<()> {
    // An announce that came during the turn is not yet answered, so what it set must stand.
    let statement = "update publishers set
            claim = 0,
            claimed_until = '-infinity',
            working_address = $4,
            due_at = now() + make_interval(secs => case when announces = $3 then $5 else $6 end),
            not_before = now() + make_interval(secs => $6),
            failures = $7,
            last_error = coalesce($8, case when $7 > 0 then last_error end),
            last_error_at = case when $8 is not null then now() when $7 > 0 then last_error_at end,
            announced_head = case when announces <> $3 or $9::integer is not null then announced_head end,
            lagging_turns = case when announces = $3 then coalesce($9, 0) else 0 end
        where id = $1 and claim = $2
        returning set_config('synchronous_commit', 'off', true)";
    sqlx::query(statement)
        .bind(&claim.id)
        .bind(claim.token)
        .bind(claim.announces)
        .bind(&claim.working_address)
        .bind(release.wait.as_secs_f64())
        .bind(release.least_wait.as_secs_f64())
        .bind(release.failures)
        .bind(&release.error)
        .bind(release.lagging_turns)
        .execute(pool)
        .await
        .map(drop)
}

/// Deletes a publisher that never served a signed head, unless it has been announced again. Returns whether it did.
pub(crate) async fn forget(pool: &PgPool, claim: &Claim) -> sqlx::Result<bool> {
    let statement = "delete from publishers where id = $1 and claim = $2 and announces = $3 and commits = 0";
    let query = sqlx::query(statement).bind(&claim.id).bind(claim.token).bind(claim.announces);
    Ok(query.execute(pool).await?.rows_affected() == 1)
}
