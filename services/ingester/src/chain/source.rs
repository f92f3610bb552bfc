//! Fetches a publisher's blocks, from whichever of its addresses has them, and checks them against their CIDs.

use std::{
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use bytes::Bytes;
use futures::{StreamExt, stream::FuturesUnordered};
use tokio::time::{Instant, sleep, timeout};
use waypost_formats::{Cid, block};
use waypost_outbound::FetchError;

use super::{
    budget::{History, Lease, Need, Room},
    endpoint::{Endpoint, Miss, Schema},
    silence::Silence,
};
use crate::Ingester;

/// In a turn, how long the other addresses get to serve a block that the preferred one does not.
const SECOND_OPINION: Duration = Duration::from_secs(1);
/// An address that may be a stranger's has a block to itself for this long.
const HEDGE_AFTER: Duration = Duration::from_secs(2);
/// A block that timed out gets three times as long next time, up to this or `--fetch-timeout`.
const LONGEST_PATIENCE: Duration = Duration::from_mins(3);

/// Why a block could not be had. Each reads as the end of a sentence that names the block.
#[derive(Debug, thiserror::Error)]
pub(super) enum BlockError {
    #[error("is not served by the publisher (HTTP {0})")]
    Gone(u16),
    #[error("was served with bytes that do not match its CID")]
    Altered,
    #[error("is refused: {0}")]
    TooLarge(FetchError),
    /// The CID or the bytes that it names are at fault, so no later try can succeed.
    #[error("cannot be read: {0}")]
    Unreadable(String),
    #[error("could not be fetched: {0}")]
    Unreachable(FetchError),
}

/// A block that matches its CID, and the memory that it takes.
pub(super) struct Block {
    pub(super) data: Bytes,
    pub(super) lease: Lease,
}

/// One try at a block.
#[derive(Clone, Copy)]
struct Wanted<'a> {
    cid: &'a Cid,
    schema: Schema,
    room: &'a Room,
}

#[derive(Clone)]
pub(super) struct Source {
    pub(super) ingester: Arc<Ingester>,
    /// The first is preferred. There is at least one.
    endpoints: Arc<[Endpoint]>,
    /// The first is the publisher's home, so it is never passed over.
    is_home: bool,
    patience: Duration,
    second_opinion: Duration,
    silence: Silence,
    seen: Arc<Mutex<Seen>>,
    history: Arc<History>,
}

/// What the fetches so far have shown. Endpoints are named by their place.
#[derive(Default)]
struct Seen {
    preferred: usize,
    /// They kept a second opinion waiting, and are not asked for another.
    silent: Vec<usize>,
    first_with_entries: Option<usize>,
    slowest: Option<Duration>,
    has_timed_out: bool,
}

impl Source {
    pub(super) fn for_turn(
        ingester: &Arc<Ingester>,
        endpoints: Vec<Endpoint>,
        is_home: bool,
        patience: Option<Duration>,
        silence: &Silence,
    ) -> Self {
        Self {
            ingester: Arc::clone(ingester),
            endpoints: endpoints.into(),
            is_home,
            patience: patience.unwrap_or_default().max(ingester.outbound.patience()),
            second_opinion: SECOND_OPINION,
            silence: silence.clone(),
            seen: Arc::default(),
            history: Arc::new(History::new(patience.is_some())),
        }
    }

    /// Nothing waits for a retry, so every address is heard out, and for longer with each of the earlier `tries`.
    pub(super) fn for_retry(ingester: &Arc<Ingester>, endpoints: Vec<Endpoint>, tries: i32) -> Self {
        let usual = ingester.outbound.patience();
        let patience = (0..=tries.min(8)).fold(usual, |patience, _| longer(patience));
        Self {
            second_opinion: patience,
            ..Self::for_turn(ingester, endpoints, false, Some(patience), &Silence::default())
        }
    }

    /// The best of the addresses that have served entries.
    pub(super) fn served_entries(&self) -> Option<&str> {
        self.seen().first_with_entries.map(|place| self.endpoints[place].address.as_str())
    }

    /// How long the next turn should wait for a block, if longer than usual.
    pub(super) fn next_patience(&self) -> Option<Duration> {
        let (seen, usual) = (self.seen(), self.ingester.outbound.patience());
        match seen.slowest {
            _ if seen.has_timed_out => Some(longer(self.patience)),
            Some(slowest) if slowest < usual => None,
            _ => Some(self.patience).filter(|&patience| patience > usual),
        }
    }

    /// Since when the publisher is to blame for a wait that began at `began`. Waiting for memory is not its doing.
    pub(super) fn to_blame_since(&self, began: Instant) -> Instant {
        self.history.waited_until().map_or(began, |waited_until| waited_until.max(began))
    }

    /// Waits for memory if it has to, so the caller must hold no other block.
    pub(super) async fn block(&self, cid: &Cid, schema: Schema) -> Result<Block, BlockError> {
        loop {
            if let Some(block) = self.block_for(Need::Now, cid, schema).await? {
                return Ok(block);
            }
        }
    }

    /// `None` if there is no memory to spare for a block that is needed only later.
    pub(super) async fn block_for(&self, need: Need, cid: &Cid, schema: Schema) -> Result<Option<Block>, BlockError> {
        block::check_supported(cid).map_err(|error| BlockError::Unreadable(error.to_string()))?;
        let fetch = |room| async move { self.fetch_and_note(Wanted { cid, schema, room: &room }).await };
        let Some((data, lease)) = self.ingester.budget.fetch(&self.history, need, fetch).await else { return Ok(None) };
        Ok(Some(Block { data: data?, lease }))
    }

    async fn fetch_and_note(&self, wanted: Wanted<'_>) -> Result<Bytes, BlockError> {
        let started = Instant::now();
        let found = self.silence.until(self.find(wanted)).await;
        let mut seen = self.seen();
        seen.has_timed_out |= matches!(found, Err(BlockError::Unreachable(FetchError::TimedOut)));
        let (place, data) = found?;
        self.history.note_block(data.len());
        if !self.is_home {
            seen.preferred = place;
        }
        if matches!(wanted.schema, Schema::Entries) {
            seen.first_with_entries = Some(seen.first_with_entries.map_or(place, |first| first.min(place)));
            seen.slowest = seen.slowest.max(Some(started.elapsed()));
        }
        Ok(data)
    }

    /// No one address has the last word, since it may be a stranger's copy with parts left out.
    async fn find(&self, wanted: Wanted<'_>) -> Result<(usize, Bytes), BlockError> {
        let preferred = self.seen().preferred;
        let hedge = async {
            sleep(HEDGE_AFTER).await;
            self.ask_others(preferred, wanted, self.patience).await
        };
        let fetched = tokio::select! {
            fetched = self.fetch(preferred, wanted) => fetched,
            Some(found) = hedge, if !self.is_home => return Ok(found),
        };
        match fetched {
            Ok(data) => Ok((preferred, data)),
            Err(error) => self.ask_others(preferred, wanted, self.second_opinion).await.ok_or(error),
        }
    }

    async fn ask_others(&self, but: usize, wanted: Wanted<'_>, limit: Duration) -> Option<(usize, Bytes)> {
        let others = (0..self.endpoints.len()).filter(|place| *place != but && !self.seen().silent.contains(place));
        let mut asking: FuturesUnordered<_> =
            others.map(|place| async move { (place, timeout(limit, self.fetch(place, wanted)).await) }).collect();
        while let Some((place, reply)) = asking.next().await {
            match reply {
                Ok(Ok(data)) => return Some((place, data)),
                Ok(Err(BlockError::Unreachable(FetchError::TimedOut))) | Err(_) => self.seen().silent.push(place),
                Ok(Err(_)) => {}
            }
        }
        None
    }

    async fn fetch(&self, place: usize, wanted: Wanted<'_>) -> Result<Bytes, BlockError> {
        let Wanted { cid, schema, room } = wanted;
        let fetched = self.endpoints[place].block(&self.ingester.outbound, cid, schema, self.patience, room).await;
        let data = fetched.map_err(|error| match error {
            // Curio answers 204 for a block that it does not have.
            Miss::Publisher(FetchError::Status(status @ (204 | 404 | 410))) => BlockError::Gone(status),
            Miss::Publisher(error @ FetchError::TooLarge { .. }) => BlockError::TooLarge(error),
            Miss::Publisher(error) => BlockError::Unreachable(error),
            Miss::Ours(_) => BlockError::Unreachable(FetchError::Connection("this router's libp2p is down".into())),
        })?;
        block::verify(cid, &data).map_err(|_| BlockError::Altered)?;
        Ok(data)
    }

    fn seen(&self) -> MutexGuard<'_, Seen> {
        self.seen.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn longer(patience: Duration) -> Duration {
    (patience * 3).min(LONGEST_PATIENCE).max(patience)
}
