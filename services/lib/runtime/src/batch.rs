//! Turns many concurrent requests into few calls, without a timer.

use std::sync::Arc;

use tokio::sync::{Mutex, mpsc, oneshot};
use tonic::Status;
use tracing::{Instrument, Span};

/// Requests that may wait for a call. Past this the service is overloaded, and says so rather than queueing.
const MAX_WAITING: usize = 16_384;
/// Letting others join costs a system call, so while requests come alone it is tried only once in this many.
const LONE_CALLS_PER_YIELD: u8 = 8;

/// Whatever arrives while calls are in flight goes into the next one, so a lone request waits for nothing.
pub struct Batcher<K, V> {
    queue: mpsc::Sender<Waiting<K, V>>,
}

struct Waiting<K, V> {
    key: K,
    reply: oneshot::Sender<Result<V, Status>>,
    span: Span,
}

impl<K, V> Clone for Batcher<K, V> {
    fn clone(&self) -> Self {
        Self { queue: self.queue.clone() }
    }
}

impl<K: Send + 'static, V: Send + 'static> Batcher<K, V> {
    /// Keeps up to `in_flight` calls going, each with up to `max_batch` keys. `call` returns one value per key, in
    /// order. The workers end when the last clone is dropped.
    pub fn new<F, Call>(in_flight: usize, max_batch: usize, call: F) -> Self
    where
        F: Fn(Vec<K>) -> Call + Send + Sync + 'static,
        Call: Future<Output = Result<Vec<V>, Status>> + Send,
    {
        let (queue, waiting) = mpsc::channel(MAX_WAITING);
        let shared = Arc::new((Mutex::new(waiting), call));
        for _ in 0..in_flight {
            let shared = Arc::clone(&shared);
            tokio::spawn(async move {
                let (waiting, call) = &*shared;
                let (mut batch, mut lone_calls) = (Vec::new(), 0);
                while gather(waiting, &mut batch, max_batch, lone_calls == 0).await {
                    lone_calls = if batch.len() > 1 { 0 } else { (lone_calls + 1) % LONE_CALLS_PER_YIELD };
                    answer(&mut batch, call).await;
                }
            });
        }
        Self { queue }
    }

    /// The value for one key, or the error of the call that carried it.
    pub async fn get(&self, key: K) -> Result<V, Status> {
        let (reply, answer) = oneshot::channel();
        self.queue
            .try_send(Waiting { key, reply, span: Span::current() })
            .map_err(|_| Status::unavailable("too many requests are waiting"))?;
        answer.await.map_err(|_| Status::internal("a batched call left this request unanswered"))?
    }
}

/// Waits for a batch. Returns false once no more can come.
async fn gather<T>(waiting: &Mutex<mpsc::Receiver<T>>, batch: &mut Vec<T>, most: usize, expects_more: bool) -> bool {
    let mut waiting = waiting.lock().await;
    waiting.recv_many(batch, most).await;
    // The first request wakes this task ahead of others that are ready to run, so they get their turn to join it.
    if expects_more {
        tokio::task::yield_now().await;
    }
    batch.extend(std::iter::from_fn(|| waiting.try_recv().ok()).take(most - batch.len()));
    !batch.is_empty()
}

async fn answer<K, V, Call>(batch: &mut Vec<Waiting<K, V>>, call: &impl Fn(Vec<K>) -> Call)
where
    Call: Future<Output = Result<Vec<V>, Status>>,
{
    batch.retain(|waiting| !waiting.reply.is_closed());
    // A call has one parent, so it joins the trace of its first request.
    let Some(span) = batch.first().map(|waiting| waiting.span.clone()) else { return };
    let (keys, replies): (Vec<_>, Vec<_>) = batch.drain(..).map(|waiting| (waiting.key, waiting.reply)).unzip();
    match async { call(keys).await }.instrument(span).await {
        Ok(values) if values.len() == replies.len() => {
            replies.into_iter().zip(values).for_each(|(reply, value)| drop(reply.send(Ok(value))));
        }
        // With the wrong number of values, none can be trusted to belong to its key.
        Ok(_) => {}
        Err(status) => replies.into_iter().for_each(|reply| drop(reply.send(Err(status.clone())))),
    }
}

#[cfg(test)]
mod tests {
    use futures::future::join_all;
    use tonic::Code;

    use super::*;

    #[tokio::test]
    async fn waiting_requests_share_a_call_and_each_gets_its_own_value() {
        let batcher =
            Batcher::new(
                1,
                4,
                |keys: Vec<u32>| async move { Ok(keys.iter().map(|key| (key * 10, keys.len())).collect()) },
            );

        let answers = join_all((1..=5).map(|key| batcher.get(key))).await;

        let answers: Vec<_> = answers.into_iter().map(Result::unwrap).collect();
        assert_eq!(answers, [(10, 4), (20, 4), (30, 4), (40, 4), (50, 1)]);
    }

    #[tokio::test(flavor = "multi_thread", worker_threads = 1)]
    async fn after_lone_requests_a_crowd_shares_calls_again_even_if_they_are_instant() {
        let batcher = Batcher::new(1, 64, |keys: Vec<()>| async move { Ok(vec![keys.len(); keys.len()]) });
        for _ in 0..3 {
            assert_eq!(batcher.get(()).await.unwrap(), 1);
        }

        let ask = move |_| {
            let batcher = batcher.clone();
            tokio::spawn(async move { batcher.get(()).await.unwrap() })
        };
        let sizes = tokio::spawn(async move { join_all((0..40).map(ask)).await }).await.unwrap();

        assert!(sizes.iter().any(|size| *size.as_ref().unwrap() > 20), "{sizes:?}");
    }

    #[tokio::test]
    async fn a_failed_or_short_reply_is_an_error_and_the_next_call_works() {
        let batcher = Batcher::new(1, 4, |keys: Vec<u32>| async move {
            match keys[0] {
                0 => Err(Status::unavailable("down")),
                1 => Ok(vec![]),
                _ => Ok(keys),
            }
        });

        assert_eq!(batcher.get(0).await.unwrap_err().code(), Code::Unavailable);
        assert_eq!(batcher.get(1).await.unwrap_err().code(), Code::Internal);
        assert_eq!(batcher.get(2).await.unwrap(), 2);
    }
}
