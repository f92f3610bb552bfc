//! Catches the binary in the middle of a merge. This alone knows how the index is laid out.
//!
//! A step moves half a million entries, which is too many to commit. So the inputs overstate their size for one step,
//! and the next is refused. Every page is written by the binary, and the sizes are put right afterwards.

use sqlx::{PgPool, raw_sql};

use crate::eventually;

const ARM: &str = "
    create function overstate() returns trigger language plpgsql
        as $$ begin new.entries := new.entries + 400000; return new; end $$;
    create trigger overstate before update on index_runs for each row
        when (old.merging_into is null and new.merging_into is not null) execute function overstate();
    create function refuse() returns trigger language plpgsql as $$ begin raise 'the merge is held'; end $$;
    create trigger refuse before update on index_runs for each row
        when (old.end_position > 0 and new.end_position > old.end_position) execute function refuse();";

/// The next merge will stop after one step.
pub(super) async fn arm(pool: &PgPool) {
    raw_sql(ARM).execute(pool).await.unwrap();
}

/// Waits for that step.
pub(super) async fn await_halfway(pool: &PgPool) {
    let statement = "select exists (select from index_runs where entries > 0 and end_position < 1::bigint << 56)";
    eventually("half of a merge", async || sqlx::query_scalar(statement).fetch_one(pool).await.unwrap()).await;
    let statement = "update index_runs set entries = entries - 400000 where merging_into is not null";
    raw_sql(statement).execute(pool).await.unwrap();
}

/// Leaves no trace. The binary must have been stopped.
pub(super) async fn disarm(pool: &PgPool) {
    raw_sql("drop function overstate, refuse cascade").execute(pool).await.unwrap();
}
