//! Connections to Postgres, its schema, and what its failures mean to a caller.

mod errors;
mod lookout;
mod migrations;
mod pool;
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
pub use errors::{
    Failure, despite_dead_connections, is_transient, or_silent, persistently, promptly, status, warn_of_outage,
};
pub use pool::Pool;
use sqlx::{ConnectOptions, PgConnection, postgres::PgConnectOptions};
use tokio::sync::watch;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// The time between two restarts or failovers. No connection of an earlier one can be relied on to answer, or to close.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Era(u64);

/// Where the database is. It holds no connection itself, and never shows its URL, which may contain a password.
#[derive(Clone)]
pub struct Database {
    options: Arc<PgConnectOptions>,
    /// A later release has changed the schema in a way that this one would misread.
    is_too_new: Arc<AtomicBool>,
    era: watch::Sender<Era>,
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
        Ok(Self { options: Arc::new(options), is_too_new: Arc::default(), era: watch::Sender::default() })
    }

    /// Fails while the schema is known to be too new. Pools ask by themselves; this is for connections kept outside one.
    pub fn check_usable(&self) -> sqlx::Result<()> {
        match self.is_too_new.load(Ordering::Relaxed) {
            true => Err(io::Error::other("the schema is too new for this release").into()),
            false => Ok(()),
        }
    }

    /// It changes only under [`Self::report_to`].
    pub fn era(&self) -> Era {
        *self.era.borrow()
    }

    fn begin_era(&self) {
        self.era.send_modify(|era| era.0 += 1);
    }

    /// Runs `work` to its end, dropping it and beginning it again with each new era.
    pub async fn across_failovers<Work: Future>(&self, mut work: impl FnMut() -> Work) -> Work::Output {
        loop {
            if let Some(done) = self.until_failover(async { work().await }).await {
                return done;
            }
        }
    }

    /// Runs `work`, and gives it up with the next era.
    pub async fn until_failover<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        let mut eras = self.era.subscribe();
        tokio::select! {
            biased;
            _ = eras.changed() => None,
            done = work => Some(done),
        }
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

async fn within<T>(limit: Duration, work: impl Future<Output = sqlx::Result<T>>) -> sqlx::Result<T> {
    tokio::time::timeout(limit, work).await.map_err(|elapsed| sqlx::Error::Io(elapsed.into()))?
}
