//! Pools of connections, and their replacement after a failover.

use std::{
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use sqlx::{Connection, PgConnection, PgPool, postgres::PgPoolOptions};

use super::{Database, Era, errors::was_silent_lately, within};

const ACQUIRE_TIMEOUT: Duration = Duration::from_secs(2);
/// For background work, of which a thousand tasks may want a connection at once.
const PATIENT_ACQUIRE_TIMEOUT: Duration = Duration::from_secs(15);
const PING_TIMEOUT: Duration = Duration::from_secs(1);
/// A connection used more recently than this is taken to be alive, which spares busy pools a round trip per query.
const TRUSTED_WHILE_IDLE: Duration = Duration::from_secs(1);
const SESSION_DEFAULTS: &str =
    "SET statement_timeout = '60s'; SET idle_in_transaction_session_timeout = '30s'; SET jit = off";

/// A new [`PgPool`] for each [`Era`]. One that outlived a failover could have no slot left: it pings each connection
/// that comes back, and waits for the answer without limit.
#[derive(Clone)]
pub struct Pool {
    recipe: Arc<Recipe>,
    latest: Arc<Mutex<(Era, PgPool)>>,
}

struct Recipe {
    database: Database,
    name: String,
    max_connections: u32,
    session_sql: &'static str,
    acquire_timeout: Duration,
}

impl Database {
    /// A pool that connects on first use and replaces dead connections. `name` shows in `pg_stat_activity`.
    /// `session_sql` runs on each new connection, and may override the default timeouts.
    pub fn pool(&self, name: &str, max_connections: u32, session_sql: &'static str) -> Pool {
        self.pool_within(ACQUIRE_TIMEOUT, name, max_connections, session_sql)
    }

    /// The same for work that no client waits for, and that may queue for a connection.
    pub fn patient_pool(&self, name: &str, max_connections: u32, session_sql: &'static str) -> Pool {
        self.pool_within(PATIENT_ACQUIRE_TIMEOUT, name, max_connections, session_sql)
    }

    fn pool_within(
        &self,
        acquire_timeout: Duration,
        name: &str,
        max_connections: u32,
        session_sql: &'static str,
    ) -> Pool {
        let recipe =
            Recipe { database: self.clone(), name: name.into(), max_connections, session_sql, acquire_timeout };
        Pool { latest: Arc::new(Mutex::new((self.era(), recipe.build()))), recipe: Arc::new(recipe) }
    }
}

impl Pool {
    /// For one request or one step. Work that lasts belongs in [`Self::run`].
    pub fn current(&self) -> PgPool {
        let mut latest = self.latest.lock().unwrap_or_else(PoisonError::into_inner);
        let era = self.recipe.database.era();
        if latest.0 != era {
            *latest = (era, self.recipe.build());
        }
        latest.1.clone()
    }

    /// Runs `work` to its end. After a failover it is dropped, wherever it is, and begun again.
    pub async fn run<Work: Future>(self, mut work: impl FnMut(PgPool) -> Work) -> Work::Output {
        self.recipe.database.across_failovers(|| work(self.current())).await
    }
}

impl Recipe {
    fn build(&self) -> PgPool {
        let (for_new, for_idle, session_sql) = (self.database.clone(), self.database.clone(), self.session_sql);
        PgPoolOptions::new()
            .max_connections(self.max_connections)
            .acquire_timeout(self.acquire_timeout)
            .test_before_acquire(false)
            .after_connect(move |connection, _| {
                let usable = for_new.check_usable();
                Box::pin(async move {
                    usable?;
                    for sql in [SESSION_DEFAULTS, session_sql].into_iter().filter(|sql| !sql.is_empty()) {
                        sqlx::raw_sql(sql).execute(&mut *connection).await?;
                    }
                    Ok(())
                })
            })
            .before_acquire(move |connection, state| {
                let is_usable = for_idle.check_usable().is_ok();
                Box::pin(
                    async move { Ok(is_usable && ping_if(state.idle_for > TRUSTED_WHILE_IDLE, connection).await?) },
                )
            })
            // A query that was given up on would otherwise hold its slot until it ended.
            .after_release(|connection, _| Box::pin(ping_if(was_silent_lately(), connection)))
            .connect_lazy_with(self.database.named(&self.name))
    }
}

async fn ping_if(in_doubt: bool, connection: &mut PgConnection) -> sqlx::Result<bool> {
    if in_doubt {
        within(PING_TIMEOUT, connection.ping()).await?;
    }
    Ok(true)
}
