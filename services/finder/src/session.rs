//! Reads of the tables, on connections that are kept between them.
//!
//! A pool pings each connection that is handed back, which would add a round trip to every read. Reads can be
//! repeated, so here a connection is simply used, and if it has died the read is made again on a new one.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use futures::future::BoxFuture;
use sqlx::PgConnection;
use tokio::sync::Semaphore;
use tonic::Status;
use waypost_index::Replica;
use waypost_policy::Policy;
use waypost_runtime::postgres::{Database, Era, Pool, promptly};

use crate::addresses::AddressRules;

const PATIENCE: Duration = Duration::from_secs(4);
const CONNECTIONS: usize = 4;

/// A connection, with the rules that apply to what is read on it.
pub(crate) struct Session {
    pub(crate) connection: PgConnection,
    pub(crate) policy: Arc<Policy>,
    pub(crate) rules: Arc<AddressRules>,
}

pub(crate) struct Sessions {
    database: Database,
    pool: Pool,
    idle: Mutex<Vec<(Era, PgConnection)>>,
    permits: Semaphore,
    replica: Arc<Replica>,
    rules: Arc<AddressRules>,
}

impl Sessions {
    pub(crate) fn new(database: &Database, replica: Arc<Replica>, rules: AddressRules) -> Self {
        Self {
            database: database.clone(),
            pool: database.pool("finder", CONNECTIONS as u32, waypost_index::SESSION_SQL),
            idle: Mutex::default(),
            permits: Semaphore::new(CONNECTIONS),
            replica,
            rules: Arc::new(rules),
        }
    }

    /// Runs `read` under the current policy. It is handed `with`, as a closure could not borrow it for as long.
    pub(crate) async fn read<W: Sync + ?Sized, T>(
        &self,
        with: &W,
        read: impl for<'a> Fn(&'a mut Session, &'a W) -> BoxFuture<'a, sqlx::Result<T>>,
    ) -> Result<T, Status> {
        self.replica.refresh().await?;
        let policy = self.replica.policy()?;
        let open = |connection| Session { connection, policy: Arc::clone(&policy), rules: Arc::clone(&self.rules) };
        let value = promptly(PATIENCE, async {
            let _permit = self.permits.acquire().await;
            let era = self.database.era();
            if let Some(mut session) = self.take_kept(era).map(open)
                && let Ok(value) = read(&mut session, with).await
            {
                self.keep(era, session);
                return Ok(value);
            }
            let mut session = open(self.pool.current().acquire().await?.detach());
            let value = read(&mut session, with).await?;
            self.keep(era, session);
            Ok::<_, sqlx::Error>(value)
        });
        let value = value.await?;
        Ok(self.replica.settle().await.map(|()| value)?)
    }

    fn take_kept(&self, era: Era) -> Option<PgConnection> {
        let mut idle = self.idle.lock().ok()?;
        idle.retain(|(opened_in, _)| *opened_in == era);
        idle.pop().map(|(_, connection)| connection)
    }

    fn keep(&self, era: Era, session: Session) {
        if let Ok(mut idle) = self.idle.lock() {
            idle.push((era, session.connection));
        }
    }
}
