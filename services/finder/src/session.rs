//! Database connections that are kept between reads.
//!
//! A pool pings each connection that is handed back, which would add a round trip to every lookup. Reads can be
//! repeated, so here a connection is simply used, and if it has died the read is made again on a new one.

use std::{sync::Mutex, time::Duration};

use futures::future::BoxFuture;
use sqlx::{PgConnection, PgPool};
use tokio::sync::Semaphore;
use tonic::Status;
use waypost_index::Salt;
use waypost_runtime::postgres::{Database, promptly};

const PATIENCE: Duration = Duration::from_secs(4);

/// A connection, with the salt of the database that it leads to.
pub(crate) struct Session {
    pub(crate) connection: PgConnection,
    pub(crate) salt: Salt,
}

pub(crate) struct Sessions {
    pool: PgPool,
    idle: Mutex<Vec<Session>>,
    permits: Semaphore,
}

impl Sessions {
    pub(crate) fn new(database: &Database, name: &str, most: usize) -> Self {
        let pool = database.pool(name, most as u32, waypost_index::SESSION_SQL);
        Self { pool, idle: Mutex::default(), permits: Semaphore::new(most) }
    }

    /// Runs `read`, which is handed `with` as a closure could not borrow it for as long.
    pub(crate) async fn read<W: Sync + ?Sized, T>(
        &self,
        with: &W,
        read: impl for<'a> Fn(&'a mut Session, &'a W) -> BoxFuture<'a, sqlx::Result<T>>,
    ) -> Result<T, Status> {
        promptly(PATIENCE, async {
            let _permit = self.permits.acquire().await;
            let kept = self.idle.lock().ok().and_then(|mut idle| idle.pop());
            if let Some(mut session) = kept
                && let Ok(value) = read(&mut session, with).await
            {
                self.keep(session);
                return Ok(value);
            }
            let mut connection = self.pool.acquire().await?.detach();
            let mut session = Session { salt: Salt::load(&mut connection).await?, connection };
            let value = read(&mut session, with).await?;
            self.keep(session);
            Ok(value)
        })
        .await
    }

    fn keep(&self, session: Session) {
        if let Ok(mut idle) = self.idle.lock() {
            idle.push(session);
        }
    }
}
