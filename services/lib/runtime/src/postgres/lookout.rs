//! Watches the database for readiness, and for failovers.
//!
//! A server that vanishes closes nothing, and sqlx sets no TCP keepalive, so whatever awaits its answer would wait for
//! ever. The lookout therefore keeps one connection. If a new one works while that one does not, all others of its age
//! are taken to be lost too.

use std::{
    sync::{Arc, atomic::Ordering},
    time::{Duration, Instant},
};

use sqlx::{Connection, PgConnection, PgPool};
use tokio::sync::Mutex;

use super::{Database, errors::or_silent, is_transient, migrations::Applied, within};
use crate::{health::Readiness, shutdown::Shutdown};

const KEPT_TIMEOUT: Duration = Duration::from_secs(1);
/// Longer than the pool's own limit, so that a refused connection is reported as such.
const FRESH_TIMEOUT: Duration = Duration::from_secs(3);
/// A server that was only slow gets this much longer to answer on the old connection.
const GRACE: Duration = Duration::from_secs(2);

impl Database {
    /// Keeps the process unready while the database is out of reach, lacks a migration or is too new. While it is too
    /// new, the pools give out no connection. It also begins a new [`super::Era`] after a failover. It only reads.
    ///
    /// An outage shorter than `tolerated` does not count.
    pub fn report_to(&self, readiness: &Readiness, tolerated: Duration, shutdown: &Shutdown) {
        // Exempt from being too new, or it would never see an older database come back.
        let pool = Self { is_too_new: Arc::default(), ..self.clone() }.pool("readiness", 1, "").current();
        let lookout = Lookout { database: self.clone(), pool, kept: None, suspect: None, tolerated, usable_at: None };
        let lookout = Arc::new(Mutex::new(lookout));
        readiness.depend_on("database", shutdown, move || {
            let lookout = Arc::clone(&lookout);
            async move { lookout.lock().await.probe().await }
        });
    }
}

struct Lookout {
    database: Database,
    /// Only to connect. Nothing is handed back to it, so its slot cannot be lost.
    pool: PgPool,
    kept: Option<PgConnection>,
    /// The kept connection, from when it fails until another works.
    suspect: Option<PgConnection>,
    tolerated: Duration,
    usable_at: Option<Instant>,
}

impl Lookout {
    async fn probe(&mut self) -> Result<(), String> {
        let applied = match self.read().await {
            Ok(applied) => applied,
            Err(error) if is_transient(&error) => {
                let is_tolerated = self.usable_at.is_some_and(|at| at.elapsed() < self.tolerated);
                return if is_tolerated { Ok(()) } else { Err("out of reach".into()) };
            }
            Err(error) => {
                let code = error.as_database_error().and_then(|error| error.code()).unwrap_or_default();
                return Err(format!("it refuses us with SQLSTATE {code}; check the user, password and database name"));
            }
        };
        let not_newer = applied.check_not_newer();
        self.database.is_too_new.store(not_newer.is_err(), Ordering::Relaxed);
        let state = not_newer.and(applied.check_not_older());
        self.usable_at = state.is_ok().then(Instant::now);
        state
    }

    async fn read(&mut self) -> sqlx::Result<Applied> {
        if let Some(kept) = &mut self.kept {
            match within(KEPT_TIMEOUT, Applied::load(kept)).await {
                Ok(applied) => return Ok(applied),
                Err(_) => self.suspect = self.kept.take(),
            }
        }
        let (applied, fresh) = or_silent(FRESH_TIMEOUT, async {
            let mut fresh = self.pool.acquire().await?.detach();
            Ok::<_, sqlx::Error>((Applied::load(&mut fresh).await?, fresh))
        })
        .await?;
        self.kept = Some(fresh);

        if let Some(mut suspect) = self.suspect.take()
            && let Err(error) = within(GRACE, suspect.ping()).await
        {
            self.database.begin_era();
            tracing::warn!(%error, "the database has restarted or moved, so its connections are replaced");
        }
        Ok(applied)
    }
}
