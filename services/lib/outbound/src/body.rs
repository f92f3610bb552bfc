//! A reply that is still arriving.

use std::time::Duration;

use bytes::Bytes;
use reqwest::header::CONTENT_TYPE;
use tokio::{sync::OwnedSemaphorePermit, time::timeout};

use crate::{FetchError, Response, connections::Borrowed};

/// The body of a reply with status 200. It counts against its origin's limit until it is dropped.
#[derive(Debug)]
pub struct Body {
    response: reqwest::Response,
    limit: usize,
    received: usize,
    patience: Duration,
    connection: Borrowed,
    _turn: OwnedSemaphorePermit,
}

impl Body {
    pub(crate) fn new(
        response: reqwest::Response,
        limit: usize,
        patience: Duration,
        connection: Borrowed,
        turn: OwnedSemaphorePermit,
    ) -> Result<Self, FetchError> {
        if response.content_length().is_some_and(|length| length > limit as u64) {
            return Err(FetchError::TooLarge { limit });
        }
        Ok(Self { response, limit, received: 0, patience, connection, _turn: turn })
    }

    /// Whether the server said how long it is.
    pub fn has_length(&self) -> bool {
        self.response.content_length().is_some()
    }

    /// The next bytes, inflated, or none at the end.
    pub async fn chunk(&mut self) -> Result<Option<Bytes>, FetchError> {
        let chunk = timeout(self.patience, self.response.chunk()).await.map_err(|_| FetchError::TimedOut)?;
        let Some(chunk) = chunk.map_err(FetchError::describe)? else { return Ok(None) };
        if chunk.len() > self.limit - self.received {
            return Err(FetchError::TooLarge { limit: self.limit });
        }
        self.received += chunk.len();
        self.connection.note_reply(self.received);
        Ok(Some(chunk))
    }

    pub(crate) async fn read_whole<Granted: Future<Output = ()>>(
        mut self,
        room: impl Fn(usize) -> Granted,
    ) -> Result<Response, FetchError> {
        let content_type = self.response.headers().get(CONTENT_TYPE);
        let content_type = content_type.and_then(|value| value.to_str().ok()).map(str::to_owned);
        // Memory follows the bytes that arrive, not the length that was promised.
        let (mut body, most) =
            (Vec::new(), self.response.content_length().map_or(self.limit, |length| length as usize));
        while let Some(chunk) = self.chunk().await? {
            if self.received > body.capacity() {
                let capacity = self.received.saturating_mul(2).min(most).max(self.received);
                room(capacity).await;
                body.reserve_exact(capacity - body.len());
            }
            body.extend_from_slice(&chunk);
        }
        // Callers budget by a body's length.
        body.shrink_to_fit();
        Ok(Response { body: body.into(), content_type })
    }
}
