//! Keeps idle connections for reuse, within a bound on the memory of all their buffers.
//!
//! A connection's read buffer grows with the replies that it carries and never shrinks, and the HTTP library limits
//! only the count for each host. So each connection has a library client to itself, which is dropped to close it.

use std::{
    collections::VecDeque,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use tokio::time::Instant;
use url::Origin;

pub(crate) const IDLE_TIMEOUT: Duration = Duration::from_secs(30);
/// Past this, the connections that have been idle longest are closed.
const MAX_IDLE_BYTES: usize = 24 << 20;
const MAX_IDLE_PER_ORIGIN: usize = 32;
/// The first buffers, the TLS state and the task.
const LEAST_BYTES: usize = 32 << 10;
/// Where the HTTP library stops growing a read buffer.
const LARGEST_BUFFER: usize = 408 << 10;

#[derive(Debug, Default)]
pub(crate) struct Connections(Mutex<Idle>);

#[derive(Debug, Default)]
struct Idle {
    /// From the one that has been idle longest.
    connections: VecDeque<Connection>,
    bytes: usize,
}

#[derive(Clone, Debug)]
struct Connection {
    http: reqwest::Client,
    origin: Origin,
    largest_reply: usize,
    last_used: Instant,
}

/// A connection in use, which dials when it is first needed. It becomes idle when dropped.
#[derive(Debug)]
pub(crate) struct Borrowed {
    connection: Connection,
    from: Arc<Connections>,
}

impl Connections {
    pub(crate) fn borrow(
        self: &Arc<Self>,
        origin: Origin,
        new_client: impl FnOnce() -> reqwest::Result<reqwest::Client>,
    ) -> reqwest::Result<Borrowed> {
        let idle = self.idle().take_newest(&origin);
        let connection = match idle {
            Some(connection) => connection,
            None => Connection { http: new_client()?, origin, largest_reply: 0, last_used: Instant::now() },
        };
        Ok(Borrowed { connection, from: Arc::clone(self) })
    }

    fn idle(&self) -> MutexGuard<'_, Idle> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Idle {
    fn take_newest(&mut self, origin: &Origin) -> Option<Connection> {
        self.remove(self.connections.iter().rposition(|idle| idle.origin == *origin)?)
    }

    fn add(&mut self, connection: Connection) {
        if self.connections.iter().filter(|idle| idle.origin == connection.origin).count() >= MAX_IDLE_PER_ORIGIN {
            return;
        }
        self.bytes += connection.bytes();
        self.connections.push_back(connection);
        while let Some(oldest) = self.connections.front()
            && (self.bytes > MAX_IDLE_BYTES || oldest.last_used.elapsed() >= IDLE_TIMEOUT)
        {
            self.remove(0);
        }
    }

    fn remove(&mut self, place: usize) -> Option<Connection> {
        self.connections.remove(place).inspect(|removed| self.bytes -= removed.bytes())
    }
}

impl Connection {
    /// A read that fills the buffer doubles it.
    fn bytes(&self) -> usize {
        LEAST_BYTES + self.largest_reply.saturating_mul(2).min(LARGEST_BUFFER)
    }
}

impl Borrowed {
    pub(crate) fn http(&self) -> &reqwest::Client {
        &self.connection.http
    }

    /// The present reply has come to this many bytes.
    pub(crate) fn note_reply(&mut self, bytes: usize) {
        self.connection.largest_reply = self.connection.largest_reply.max(bytes);
    }
}

impl Drop for Borrowed {
    fn drop(&mut self) {
        self.from.idle().add(Connection { last_used: Instant::now(), ..self.connection.clone() });
    }
}
