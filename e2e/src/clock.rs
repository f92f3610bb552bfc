//! Control of the clock that polling, availability and retention go by.

use std::time::Duration;

use sqlx::{AssertSqlSafe, PgPool};

use crate::{Waypost, eventually};

/// Replaces the database's `policy_now()` with one that runs ahead.
pub struct Clock {
    pool: PgPool,
    ahead: Duration,
}

impl Clock {
    /// It begins at the true time.
    pub fn of(waypost: &Waypost) -> Self {
        Self { pool: waypost.database().pool(), ahead: Duration::ZERO }
    }

    /// Lets `time` pass all at once, as it does for a Waypost that is switched off.
    pub async fn jump(&mut self, time: Duration) {
        self.ahead += time;
        let body = format!("select now() + make_interval(secs => {})", self.ahead.as_secs_f64());
        let statement =
            format!("create or replace function policy_now() returns timestamptz language sql stable as '{body}'");
        sqlx::raw_sql(AssertSqlSafe(statement)).execute(&self.pool).await.unwrap();
    }

    /// Lets `time` pass for a Waypost that is running: the clock stops for each turn or retry that falls due.
    pub async fn pass(&mut self, mut time: Duration) {
        loop {
            let mut next_turn = None;
            eventually("the turns that are due", async || {
                let statement = "select min(extract(epoch from least(due_at, retry_at) - policy_now()))::float8,
                    coalesce(bool_or(greatest(claimed_until, retrying_until) > now()), false) from publishers";
                let (due_in, is_busy): (Option<f64>, bool) =
                    sqlx::query_as(statement).fetch_one(&self.pool).await.unwrap();
                next_turn = due_in;
                !is_busy && due_in.is_none_or(|seconds| seconds > 0.0)
            })
            .await;
            if time.is_zero() {
                return;
            }
            let step = next_turn.map_or(time, |seconds| time.min(Duration::from_secs_f64(seconds)));
            self.jump(step).await;
            time -= step;
        }
    }
}
