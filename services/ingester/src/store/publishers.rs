//! The claims under which a worker syncs a publisher.

use std::time::Duration;

use sqlx::{PgExecutor, PgPool, Row, postgres::PgRow};
use waypost_formats::{Cid, PeerId};
use waypost_index::{Salt, providers::Standing};

use super::stored_cid;
use crate::availability::Availability;

/// A claim that is not renewed for this long is free to take: the longest that a crash delays a sync.
const LEASE: Duration = Duration::from_secs(5);

/// After this many failures in a row a publisher waits for a free place, behind all others.
const FAILURES_TO_WAIT: i32 = 3;

/// A publisher, as it stood when this worker claimed it and as its commits have left it since.
pub(crate) struct Claim {
    pub(crate) peer: PeerId,
    pub(crate) id: String,
    pub(crate) token: i64,
    pub(crate) commits: i64,
    pub(crate) salt: Salt,
    pub(crate) announced_addresses: Vec<String>,
    pub(crate) whereabouts: Whereabouts,
    /// Since the working address last changed.
    pub(crate) working_for: Option<Duration>,
    /// Its head and its home when its chain was last forgotten.
    former: Option<(Cid, Option<String>)>,
    pub(crate) is_resyncing: bool,
    pub(crate) has_new_address: bool,
    pub(crate) stuck_for: Option<Duration>,
    pub(crate) patience: Option<Duration>,
    pub(crate) announced_head: Option<Cid>,
    pub(crate) announces: i64,
    pub(crate) announced_ago: Duration,
    pub(crate) announce_trace: Option<String>,
    pub(crate) policy_version: i64,
    /// From the last turn until this one was due.
    pub(crate) watched_for: Duration,
    pub(crate) availability: Availability,
    /// As last given to its providers.
    pub(crate) standing: Standing,
    pub(crate) poll_interval: Option<Duration>,
    pub(crate) failures: i32,
    pub(crate) lagging_turns: i32,
    pub(crate) walk: Walk,
    pub(crate) queued: i64,
    pub(crate) lineage: Lineage,
    pub(crate) is_due_for_pruning: bool,
    pub(crate) run: i64,
}

/// Where a publisher is. The schema describes both addresses.
#[derive(Clone, PartialEq)]
pub(crate) struct Whereabouts {
    pub(crate) home: Option<String>,
    pub(crate) working: Option<String>,
}

/// How the head relates to all that was ever queued. The schema describes each field.
#[derive(Clone, Copy)]
pub(crate) struct Lineage {
    pub(crate) head_position: i64,
    pub(crate) tip_position: i64,
    pub(crate) fork_floor: i64,
    pub(crate) diverged_for: Option<Duration>,
    pub(crate) pruned_position: i64,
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
        self.failures == 0 && self.whereabouts.working.is_some()
    }

    /// Some of its chain is stored here, or was until a resync began.
    pub(crate) fn is_under_way(&self) -> bool {
        self.lineage.tip_position > 0 || self.queued > 0 || self.is_resyncing && self.former.is_some()
    }

    /// There is a chain that another head could replace, if only a collected one.
    pub(crate) fn has_chain(&self) -> bool {
        self.is_under_way() || self.former.is_some()
    }

    pub(crate) fn believed_head(&self) -> Option<Cid> {
        let former = self.former.as_ref().filter(|_| self.lineage.tip_position == 0);
        self.walk.head.or(former.map(|(head, _)| *head))
    }

    pub(crate) fn home(&self) -> Option<&String> {
        let Whereabouts { home, working } = &self.whereabouts;
        home.as_ref().or(working.as_ref()).or_else(|| self.former.as_ref()?.1.as_ref())
    }

    fn from_row(row: PgRow) -> sqlx::Result<Self> {
        let cid = |column| row.try_get::<Option<Vec<u8>>, _>(column)?.map(stored_cid).transpose();
        let seconds = |column| -> sqlx::Result<_> {
            let seconds: Option<f64> = row.try_get(column)?;
            Ok(seconds.map(|seconds| Duration::try_from_secs_f64(seconds).unwrap_or_default()))
        };
        let id: String = row.try_get("id")?;
        Ok(Self {
            peer: id.parse().map_err(|error| sqlx::Error::Decode(Box::new(error)))?,
            id,
            token: row.try_get("claim")?,
            commits: row.try_get("commits")?,
            salt: row.try_get::<[u8; 16], _>("salt")?.into(),
            announced_addresses: row.try_get("announced_addresses")?,
            whereabouts: Whereabouts { home: row.try_get("home_address")?, working: row.try_get("working_address")? },
            working_for: seconds("working_for")?,
            former: cid("former_head")?.zip(Some(row.try_get("former_home")?)),
            is_resyncing: row.try_get("is_resyncing")?,
            has_new_address: row.try_get("has_new_address")?,
            stuck_for: seconds("stuck_for")?,
            patience: seconds("patience_secs")?,
            announced_head: cid("announced_head")?,
            announces: row.try_get("announces")?,
            announced_ago: seconds("announced_ago")?.unwrap_or_default(),
            announce_trace: row.try_get("announce_trace")?,
            policy_version: row.try_get("policy_version")?,
            watched_for: seconds("watched_for")?.unwrap_or_default(),
            availability: Availability {
                available_for: seconds("available_secs")?.unwrap_or_default(),
                unreachable_for: seconds("unreachable_secs")?,
            },
            standing: row.try_get("standing")?,
            poll_interval: seconds("poll_secs")?,
            failures: row.try_get("failures")?,
            lagging_turns: row.try_get("lagging_turns")?,
            walk: Walk {
                head: cid("walk_head")?,
                next: cid("walk_next")?,
                floor: row.try_get("walk_floor")?,
                position: row.try_get("walk_position")?,
            },
            queued: row.try_get("queued")?,
            lineage: Lineage {
                head_position: row.try_get("head_position")?,
                tip_position: row.try_get("tip_position")?,
                fork_floor: row.try_get("fork_floor")?,
                diverged_for: seconds("diverged_for")?,
                pruned_position: row.try_get("pruned_position")?,
            },
            is_due_for_pruning: row.try_get("is_due_for_pruning")?,
            run: row.try_get("run")?,
        })
    }
}

/// Claims up to `most` publishers that are due, of which up to `most_unproven` are new or failing. Those that have
/// failed least go first, and then those that have waited longest.
pub(crate) async fn claim_due(pool: &PgPool, most: usize, most_unproven: usize) -> sqlx::Result<Vec<Claim>> {
    // The commit need not wait for the disk: if a crash undoes it, nothing can be committed under the claim.
    let statement = "with proven as (
            select id from publishers
            where due_at <= policy_now() and claimed_until < now() and failures = 0 and working_address is not null
            order by due_at limit $1 for update skip locked
        ), unproven as (
            select id from publishers
            where due_at <= policy_now() and claimed_until < now() and (failures > 0 or working_address is null)
            order by least(failures, $4), working_address is null and failures > 0, due_at
            limit least($2, $1 - (select count(*) from proven)) for update skip locked
        )
        update publishers
        set (claim, informed_claim) = (select token, token from (select 1 + (random() * 9e18)::bigint as token, id) fresh),
            claimed_until = now() + make_interval(secs => $3)
        where id = any(array(select id from proven union all select id from unproven))
        returning *, (select salt from index_head), (select version from policy) as policy_version,
            extract(epoch from now() - announced_at)::float8 as announced_ago,
            extract(epoch from due_at - last_turn_at)::float8 as watched_for,
            extract(epoch from policy_now() - diverged_at)::float8 as diverged_for,
            extract(epoch from policy_now() - working_since)::float8 as working_for,
            extract(epoch from policy_now() - stuck_since)::float8 as stuck_for,
            (select head from former_heads where publisher = id) as former_head,
            (select address from former_heads where publisher = id) as former_home,
            pruned_at < policy_now() - interval '1 hour' as is_due_for_pruning,
            set_config('synchronous_commit', 'off', true)";
    let query = sqlx::query(statement).bind(most as i64).bind(most_unproven as i64).bind(LEASE.as_secs_f64());
    query.bind(FAILURES_TO_WAIT).try_map(Claim::from_row).fetch_all(pool).await
}

/// How many publishers, up to `most`, are due and have a right to a silent one's place.
pub(crate) async fn count_waiting(pool: &PgPool, most: usize) -> sqlx::Result<usize> {
    let statement = "select count(*) from (
        select from publishers where due_at <= policy_now() and claimed_until < now() and failures < $2 limit $1) waiting";
    let query = sqlx::query_scalar(statement).bind(most as i64).bind(FAILURES_TO_WAIT);
    query.fetch_one(pool).await.map(|count: i64| count as usize)
}

/// Extends the claims, given as publishers and their tokens. Returns the tokens of those for which a new address has
/// been announced, with all their announced addresses.
pub(crate) async fn renew(pool: &PgPool, publishers: &[&str], tokens: &[i64]) -> sqlx::Result<Vec<(i64, Vec<String>)>> {
    let statement = "with renewed as (
            update publishers set claimed_until = now() + make_interval(secs => $3)
            where id = any(array(select id from publishers where id = any($1) and claim = any($2) for update skip locked))
            returning claim, announced_addresses, has_new_address
        )
        select claim, announced_addresses from renewed where has_new_address";
    sqlx::query_as(statement).bind(publishers).bind(tokens).bind(LEASE.as_secs_f64()).fetch_all(pool).await
}

/// How a publisher is left after a turn.
#[derive(Clone)]
pub(crate) struct Release {
    pub(crate) wait: Duration,
    /// The part of `wait` that an announce cannot cut short.
    pub(crate) least_wait: Duration,
    pub(crate) poll_interval: Duration,
    pub(crate) is_held: bool,
    pub(crate) failures: i32,
    /// Replaces the last error. That one stays for as long as there are failures.
    pub(crate) error: Option<String>,
    /// Set while the announced head is still awaited.
    pub(crate) lagging_turns: Option<i32>,
}

/// Returns false if the claim was lost.
pub(crate) async fn release(
    database: impl PgExecutor<'_>,
    claim: &Claim,
    standing: Standing,
    release: &Release,
) -> sqlx::Result<bool> {
    // An announce that came during the turn is not yet answered, so what it set must stand.
    let statement = "update publishers set
            claim = 0,
            claimed_until = '-infinity',
            has_new_address = $4 or has_new_address and announces <> $3, is_resyncing = $15,
            stuck_since = policy_now() - make_interval(secs => $16), patience_secs = $17,
            due_at = policy_now() + make_interval(secs => case when announces = $3 then $5 else least($5, $6) end),
            not_before = policy_now() + make_interval(secs => $6),
            last_turn_at = policy_now(),
            poll_secs = $10, is_held = $11, available_secs = $12, unreachable_secs = $13, standing = $14,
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
        .bind(claim.has_new_address)
        .bind(release.wait.as_secs_f64())
        .bind(release.least_wait.as_secs_f64())
        .bind(release.failures)
        .bind(&release.error)
        .bind(release.lagging_turns)
        .bind(release.poll_interval.as_secs_f64())
        .bind(release.is_held)
        .bind(claim.availability.available_for.as_secs_f64())
        .bind(claim.availability.unreachable_for.map(|away| away.as_secs_f64()))
        .bind(standing)
        .bind(claim.is_resyncing)
        .bind(claim.stuck_for.map(|time| time.as_secs_f64()))
        .bind(claim.patience.map(|time| time.as_secs_f64()))
        .execute(database)
        .await
        .map(|done| done.rows_affected() == 1)
}

/// Deletes a publisher that never served a signed head, unless it has been announced again. Returns whether it did.
pub(crate) async fn forget(pool: &PgPool, claim: &Claim) -> sqlx::Result<bool> {
    let statement = "delete from publishers where id = $1 and claim = $2 and announces = $3 and commits = 0";
    let query = sqlx::query(statement).bind(&claim.id).bind(claim.token).bind(claim.announces);
    Ok(query.execute(pool).await?.rows_affected() == 1)
}
