//! Catches the binary in the middle of a merge. This alone knows how the index is laid out.
//!
//! A step takes millions of entries, which is too many to commit. So the inputs overstate their size for one step, and
//! the next is refused. Every segment is written by the binary, and the sizes are put right afterwards.

use sqlx::{PgPool, raw_sql};

use crate::eventually;

/// A quiet index merges this many runs of like size.
pub(super) const RUNS: usize = 4;

const ARM: &str = "
    create function overstate() returns trigger language plpgsql
        as $$ begin new.served_entries := new.served_entries + 1000000; return new; end $$;
    create trigger overstate before update on segments for each row
        when (old.merging_into is null and new.merging_into is not null) execute function overstate();
    create function refuse() returns trigger language plpgsql as $$ begin raise 'the merge is held'; end $$;
    create trigger refuse before update on merges for each row
        when (rtrim(old.next_key, '\\x00') <> '' and new.next_key > old.next_key) execute function refuse();";

/// The next merge will stop after one step.
pub(super) async fn arm(pool: &PgPool) {
    raw_sql(ARM).execute(pool).await.unwrap();
}

/// Waits for that step.
pub(super) async fn await_halfway(pool: &PgPool) {
    let statement = "select exists (select from merges join segments using (run))";
    eventually("half of a merge", async || sqlx::query_scalar(statement).fetch_one(pool).await.unwrap()).await;
    let statement = "update segments set served_entries = served_entries - 1000000 where merging_into is not null";
    assert_eq!(raw_sql(statement).execute(pool).await.unwrap().rows_affected(), RUNS as u64);
}

/// Leaves no trace, not even the rest that follows a failed step. The binary must have been stopped.
pub(super) async fn disarm(pool: &PgPool) {
    let statement = "drop function overstate, refuse cascade; update merges set claimed_until = default";
    raw_sql(statement).execute(pool).await.unwrap();
}
