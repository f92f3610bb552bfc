//! Database connections that are kept between reads.
//!
//! A pool pings each connection that is handed back, which would add a round trip to every lookup. Reads can be
//! repeated, so here a connection is simply used, and if it has died the read is made again on a new one.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use futures::future::BoxFuture;
use sqlx::PgConnection;
use tokio::sync::Semaphore;
use tonic::Status;
use waypost_index::Salt;
use waypost_policy::Policy;
use waypost_runtime::postgres::{Database, Era, Pool, promptly};

use crate::{addresses::AddressRules, contexts::KnownContexts};

const PATIENCE: Duration = Duration::from_secs(4);

/// A connection, with the salt and the policy of the database that it leads to.
pub(crate) struct Session {
    pub(crate) connection: PgConnection,
    pub(crate) salt: Salt,
    pub(crate) policy: Policy,
    pub(crate) contexts: KnownContexts,
    pub(crate) rules: Arc<AddressRules>,
    era: Era,
}

impl Session {
    /// Brings the policy up to the `version` that the database has just reported.
    pub(crate) async fn follow_policy(&mut self, version: i64) -> sqlx::Result<()> {
        if self.policy.version != version {
            self.policy = Policy::load(&mut self.connection).await?;
        }
        Ok(())
    }
}

pub(crate) struct Sessions {
    database: Database,
    pool: Pool,
    idle: Mutex<Vec<Session>>,
    permits: Semaphore,
    rules: Arc<AddressRules>,
}

impl Sessions {
    pub(crate) fn new(database: &Database, name: &str, most: usize, rules: &Arc<AddressRules>) -> Self {
        let pool = database.pool(name, most as u32, waypost_index::SESSION_SQL);
        Self {
            database: database.clone(),
            pool,
            idle: Mutex::default(),
            permits: Semaphore::new(most),
            rules: Arc::clone(rules),
        }
    }

    /// Runs `read` under the current policy. It is handed `with`, as a closure could not borrow it for as long.
    pub(crate) async fn read<W: Sync + ?Sized, T, Read>(&self, with: &W, read: Read) -> Result<T, Status>
    where
        Read: for<'a> Fn(&'a mut Session, &'a W) -> BoxFuture<'a, sqlx::Result<T>> + Send + Sync,
    {
        self.read_unchecked(&(with, read), |session, (with, read)| {
            Box::pin(async move {
                let version = Policy::current_version(&mut session.connection).await?;
                session.follow_policy(version).await?;
                read(session, with).await
            })
        })
        .await
    }

    /// For a `read` that learns the policy's version on its way, and follows it itself.
    pub(crate) async fn read_unchecked<W: Sync + ?Sized, T>(
        &self,
        with: &W,
        read: impl for<'a> Fn(&'a mut Session, &'a W) -> BoxFuture<'a, sqlx::Result<T>>,
    ) -> Result<T, Status> {
        promptly(PATIENCE, async {
            self.database.check_usable()?;
            let _permit = self.permits.acquire().await;
            let era = self.database.era();
            if let Some(mut session) = self.take_kept(era)
                && let Ok(value) = read(&mut session, with).await
            {
                self.keep(session);
                return Ok(value);
            }
            let mut connection = self.pool.current().acquire().await?.detach();
            let (salt, policy) = (Salt::load(&mut connection).await?, Policy::load(&mut connection).await?);
            let (contexts, rules) = (KnownContexts::default(), Arc::clone(&self.rules));
            let mut session = Session { connection, salt, policy, contexts, rules, era };
            let value = read(&mut session, with).await?;
            self.keep(session);
            Ok(value)
        })
        .await
    }

    fn take_kept(&self, era: Era) -> Option<Session> {
        let mut idle = self.idle.lock().ok()?;
        idle.retain(|session| session.era == era);
        idle.pop()
    }

    fn keep(&self, session: Session) {
        if let Ok(mut idle) = self.idle.lock() {
            idle.push(session);
        }
    }
}
