//! Bounds the replies that are streamed. Each holds buffers here and in the finder for as long as its reader takes.

use std::{
    sync::{Arc, Mutex, MutexGuard, PoisonError, Weak},
    task::{Context, Poll},
    time::Duration,
};

use axum::{
    body::{Body, BodyDataStream, Bytes, HttpBody},
    http::StatusCode,
    response::{IntoResponse, Response},
};
use futures::{StreamExt, stream};
use tokio::time::Instant;

use crate::error::Error;

const MOST_STREAMS: usize = 256;
/// A reader that has taken nothing for this long loses its place to a newcomer, if there is no other.
const STALLED_AFTER: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(super) struct Streams(Mutex<Vec<Weak<Mutex<Stream>>>>);

struct Stream {
    /// None once it has lost its place.
    chunks: Option<BodyDataStream>,
    /// Since when it is the reader that is awaited, and not the next chunk.
    unread_since: Option<Instant>,
}

impl Streams {
    /// Passes on a reply that is whole, and gives any other a place or replaces it with a 503.
    pub(super) fn admit(&self, response: Response) -> Response {
        if response.body().size_hint().exact().is_some() {
            return response;
        }
        let mut open = locked(&self.0);
        open.retain(|stream| stream.strong_count() > 0);
        if open.len() >= MOST_STREAMS && !cut_most_stalled(&mut open) {
            let message = "too many long answers are being sent; try again shortly";
            return Error::new(StatusCode::SERVICE_UNAVAILABLE, message).retry_after(STALLED_AFTER).into_response();
        }
        response.map(|body| {
            let stream = Stream { chunks: Some(body.into_data_stream()), unread_since: Some(Instant::now()) };
            let stream = Arc::new(Mutex::new(stream));
            open.push(Arc::downgrade(&stream));
            Body::from_stream(stream::poll_fn(move |context| locked(&stream).poll_chunk(context)))
        })
    }
}

fn cut_most_stalled(open: &mut Vec<Weak<Mutex<Stream>>>) -> bool {
    // One that is locked is being read.
    let unread_since = |stream: &Weak<Mutex<Stream>>| stream.upgrade()?.try_lock().ok()?.unread_since;
    let oldest = open.iter().enumerate().filter_map(|(place, stream)| Some((unread_since(stream)?, place))).min();
    let Some((_, place)) = oldest.filter(|(since, _)| since.elapsed() >= STALLED_AFTER) else { return false };
    if let Some(stream) = open.swap_remove(place).upgrade() {
        locked(&stream).chunks = None;
    }
    true
}

impl Stream {
    fn poll_chunk(&mut self, context: &mut Context<'_>) -> Poll<Option<Result<Bytes, axum::Error>>> {
        // An error aborts the connection, so that the part that was sent cannot pass for the whole.
        let Some(chunks) = &mut self.chunks else {
            return Poll::Ready(Some(Err(axum::Error::new("the reader was too slow"))));
        };
        let next = chunks.poll_next_unpin(context);
        self.unread_since = next.is_ready().then(Instant::now);
        next
    }
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[tokio::test(start_paused = true)]
async fn past_the_limit_a_stream_is_refused_unless_a_reader_has_stalled() {
    let streams = Streams::default();
    let ask = || streams.admit(Response::new(Body::from_stream(stream::repeat_with(|| std::io::Result::Ok("more")))));
    let mut readers = Vec::from_iter((0..MOST_STREAMS).map(|_| ask().into_body().into_data_stream()));

    assert_eq!(ask().status(), 503);
    assert_eq!(streams.admit("whole".into_response()).status(), 200);

    tokio::time::advance(STALLED_AFTER).await;
    let mut stalled = readers.swap_remove(7);
    for reader in &mut readers {
        reader.next().await.unwrap().unwrap();
    }
    let (newcomer, another) = (ask(), ask());
    assert_eq!([newcomer.status(), another.status()], [200, 503]);
    assert!(stalled.next().await.unwrap().is_err());

    drop(newcomer);
    assert_eq!(ask().status(), 200);
}
