//! Brings the schema up to date, and tells whether it is.

use std::time::Duration;

use anyhow::Context;
use sqlx::{
    Connection, PgPool,
    migrate::{MigrateError, Migrator},
};

use super::{Database, errors::or_silent, is_transient};
use crate::{health::Readiness, shutdown::Shutdown};

const RETRY_INTERVAL: Duration = Duration::from_secs(1);
/// Longer than the pool's own limit, so that a refused connection is reported as such.
const PROBE_TIMEOUT: Duration = Duration::from_secs(3);

fn migrator() -> Migrator {
    let mut migrator = sqlx::migrate!("../../../migrations");
    // During a rolling update, an old process may start on the schema of a newer one.
    migrator.set_ignore_missing(true);
    migrator
}

impl Database {
    /// Applies the migrations that are missing. Processes that start together take turns under an advisory lock.
    pub async fn migrate(&self) -> anyhow::Result<()> {
        let mut connection = self.connect("migrations").await.context("cannot connect to the database")?;
        migrator().run_direct(None, &mut connection, false).await.context("cannot migrate the database")?;
        let _ = connection.close().await;
        Ok(())
    }

    /// Like [`Self::migrate`], but waits for a database that is not up yet.
    pub async fn migrate_when_up(&self) -> anyhow::Result<()> {
        let mut last_complaint = String::new();
        loop {
            match self.migrate().await {
                Err(error) if may_pass(&error) => {
                    let complaint = error.root_cause().to_string();
                    if complaint != last_complaint {
                        tracing::warn!("waiting for the database: {complaint}");
                        last_complaint = complaint;
                    }
                    tokio::time::sleep(RETRY_INTERVAL).await;
                }
                outcome => return outcome,
            }
        }
    }

    /// Keeps the process unready while the database is out of reach or lacks a migration. It only reads.
    pub fn report_to(&self, readiness: &Readiness, shutdown: &Shutdown) {
        let pool = self.pool("readiness", 1, "");
        let needed = migrator().iter().map(|migration| migration.version).max();
        readiness.depend_on("database", shutdown, move || probe(pool.clone(), needed));
    }
}

fn may_pass(error: &anyhow::Error) -> bool {
    match error.downcast_ref() {
        Some(MigrateError::Execute(cause)) => is_transient(cause),
        Some(MigrateError::ExecuteMigration(cause, _)) => is_transient(cause) && !is_undefined_table(cause),
        Some(_) => false,
        None => error.downcast_ref().is_some_and(is_transient),
    }
}

async fn probe(pool: PgPool, needed: Option<i64>) -> Result<(), String> {
    let newest = sqlx::query_scalar("SELECT max(version) FROM _sqlx_migrations WHERE success").fetch_one(&pool);
    let newest: Option<i64> = match or_silent(PROBE_TIMEOUT, newest).await {
        Ok(newest) => newest,
        Err(error) if is_undefined_table(&error) => None,
        Err(error) if is_transient(&error) => return Err("out of reach".into()),
        Err(error) => {
            let code = error.as_database_error().and_then(|error| error.code()).unwrap_or_default();
            return Err(format!("it refuses us with SQLSTATE {code}; check the user, password and database name"));
        }
    };
    if newest >= needed { Ok(()) } else { Err("not migrated yet; start an ingester or run `waypost migrate`".into()) }
}

fn is_undefined_table(error: &sqlx::Error) -> bool {
    error.as_database_error().and_then(|error| error.code()).is_some_and(|code| code == "42P01")
}
