//! Connections to Postgres, its schema, and what its failures mean to a caller.

mod errors;
mod migrations;
pub mod private;

use std::{
    fmt, io,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use anyhow::{anyhow, ensure};
pub use errors::{is_transient, persistently, promptly, status};
use sqlx::{
    ConnectOptions, Connection, PgConnection, PgPool,
    postgres::{PgConnectOptions, PgPoolOptions},
};

const ACQUIRE_TIMEOUT: Duration = Duration::from_secs(2);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const PING_TIMEOUT: Duration = Duration::from_secs(1);
/// A connection used more recently than this is taken to be alive, which spares busy pools a round trip per query.
const TRUSTED_WHILE_IDLE: Duration = Duration::from_secs(1);
const SESSION_DEFAULTS: &str =
    "SET statement_timeout = '60s'; SET idle_in_transaction_session_timeout = '30s'; SET jit = off";

/// Where the database is. It holds no connection itself, and never shows its URL, which may contain a password.
#[derive(Clone)]
pub struct Database {
    options: Arc<PgConnectOptions>,
    /// A later release has changed the schema in a way that this one would misread.
    is_too_new: Arc<AtomicBool>,
}

impl Database {
    /// Checks the form of `url` without connecting.
    pub fn new(url: impl AsRef<str>) -> anyhow::Result<Self> {
        const FORM: &str = "postgres://USER:PASSWORD@HOST:PORT/DATABASE";
        let url = url.as_ref().trim();
        ensure!(
            url.starts_with("postgres://") || url.starts_with("postgresql://"),
            "the database URL must have the form {FORM}"
        );
        let options: PgConnectOptions = url.parse().map_err(|error| {
            anyhow!("the database URL must have the form {FORM}, with special characters percent-encoded ({error})")
        })?;
        Ok(Self { options: Arc::new(options), is_too_new: Arc::default() })
    }

    /// Fails while the schema is known to be too new. Pools ask by themselves; this is for connections kept outside one.
    pub fn check_usable(&self) -> sqlx::Result<()> {
        match self.is_too_new.load(Ordering::Relaxed) {
            true => Err(io::Error::other("the schema is too new for this release").into()),
            false => Ok(()),
        }
    }

    /// A pool that connects on first use and replaces dead connections. `name` shows in `pg_stat_activity`.
    /// `session_sql` runs on each new connection, and may override the default timeouts.
    pub fn pool(&self, name: &str, max_connections: u32, session_sql: &'static str) -> PgPool {
        let (for_new, for_idle) = (self.clone(), self.clone());
        PgPoolOptions::new()
            .max_connections(max_connections)
            .acquire_timeout(ACQUIRE_TIMEOUT)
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
            // The pool waits without limit for a returned connection to finish its query. Towards a server that has
            // vanished, that would hold every slot until TCP gave up, long after a failover.
            .after_release(|connection, _| Box::pin(ping_if(errors::was_silent_lately(), connection)))
            .connect_lazy_with(self.named(name))
    }

    /// One connection outside any pool, with no session timeouts.
    pub async fn connect(&self, name: &str) -> sqlx::Result<PgConnection> {
        within(CONNECT_TIMEOUT, self.named(name).connect()).await
    }

    fn named(&self, name: &str) -> PgConnectOptions {
        let name = if name.starts_with("waypost") { name.to_owned() } else { format!("waypost {name}") };
        PgConnectOptions::clone(&self.options).application_name(&name)
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Database").finish_non_exhaustive()
    }
}

async fn ping_if(in_doubt: bool, connection: &mut PgConnection) -> sqlx::Result<bool> {
    if in_doubt {
        within(PING_TIMEOUT, connection.ping()).await?;
    }
    Ok(true)
}

async fn within<T>(limit: Duration, work: impl Future<Output = sqlx::Result<T>>) -> sqlx::Result<T> {
    tokio::time::timeout(limit, work).await.map_err(|elapsed| sqlx::Error::Io(elapsed.into()))?
}
