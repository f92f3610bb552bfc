//! The lease under which a database's only writer answers lookups without asking the database.
//!
//! Safety rests on time alone: another writer does not commit until the lease has run out, and the holder counts it
//! from before it asked. The advisory lock only keeps a lease from being taken while another writer is around.

use std::{
    sync::atomic::{AtomicU64, Ordering::SeqCst},
    time::Duration,
};

use sqlx::PgExecutor;

pub(crate) const LEASE: Duration = Duration::from_secs(1);
const WRITERS_LOCK: i64 = i64::from_be_bytes(*b"way writ");

/// Tells one writing process from all others.
#[derive(Clone, Copy, Debug, sqlx::Type)]
#[sqlx(transparent)]
pub(crate) struct WriterId(i64);

impl WriterId {
    pub(crate) fn random() -> Self {
        Self(rand::random())
    }
}

/// Counts a process's commits that add no entries, such as one that hides a publisher. Many of those are acknowledged to
/// nobody, so the lease is not relied on from just before such a commit until it has been applied.
#[derive(Default)]
pub(crate) struct Revisions {
    begun: AtomicU64,
    ended: AtomicU64,
}

/// Ends when dropped, however the commit went.
pub(crate) struct Revision<'a>(&'a Revisions);

impl Revisions {
    pub(crate) fn begin(&self) -> Revision<'_> {
        self.begun.fetch_add(1, SeqCst);
        Revision(self)
    }

    pub(crate) fn begun(&self) -> u64 {
        self.begun.load(SeqCst)
    }

    pub(crate) fn ended(&self) -> u64 {
        self.ended.load(SeqCst)
    }
}

impl Drop for Revision<'_> {
    fn drop(&mut self) {
        self.0.ended.fetch_add(1, SeqCst);
    }
}

/// Shows that a writer is around, for as long as the session lasts.
pub(crate) async fn announce_writer(session: impl PgExecutor<'_>) -> sqlx::Result<()> {
    sqlx::query!("select from pg_advisory_lock_shared($1)", WRITERS_LOCK).execute(session).await.map(drop)
}

/// Takes or extends the lease, if no other writer is around. Returns whether it did.
pub(crate) async fn renew(session: impl PgExecutor<'_>, writer: WriterId) -> sqlx::Result<bool> {
    let renew = sqlx::query!(
        "update index_head set lease_holder = $1, lease_until = clock_timestamp() + make_interval(secs => $2)
        where (lease_holder = $1 or lease_until < clock_timestamp()) and pg_try_advisory_xact_lock($3)",
        writer as _,
        LEASE.as_secs_f64(),
        WRITERS_LOCK,
    );
    Ok(renew.execute(session).await?.rows_affected() == 1)
}
