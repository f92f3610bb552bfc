//! Fills a batch with one advertisement's entries, and decides what a failure to read them means.

use tokio::time::timeout_at;
use waypost_formats::{Cid, advertisement::Advertisement};
use waypost_index::providers;

use super::Applier;
use crate::{
    chain::{
        Fault,
        batch::Open,
        entries::{Reader, Stop},
        source::BlockError,
    },
    monitor,
    store::queue::Progress,
};

/// The newest advertisement's entries may still be on their way to the publisher's storage. This is about 4 seconds.
const TRIES_WHEN_NEWEST_IS_GONE: i32 = 5;
/// Wrong bytes may be an error page served with 200. This is about a minute.
const TRIES_WHEN_ALTERED: i32 = 11;

/// How the reading of entries ended.
pub(super) enum Read {
    Whole,
    Abandoned(String),
    TurnOver,
}

impl Applier<'_> {
    /// How many of `wanted` more multihashes the provider may have.
    async fn within_quota(&mut self, open: &mut Open<'_>, wanted: usize) -> Result<usize, Fault> {
        let Some(quota) = self.turn.policy.quota(open.provider) else { return Ok(wanted) };
        if let Some(granted) = self.allowances.take(open.provider, wanted) {
            return Ok(granted);
        }
        // So that the stored count has all that came before.
        self.batch.commit(self.turn, Some(open)).await?;
        let stored = providers::entries(&self.turn.ingester.chains.current(), open.provider).await?;
        self.allowances.set(open.provider, quota, stored);
        Ok(self.allowances.take(open.provider, wanted).unwrap_or(0))
    }

    pub(super) fn start_reading(&self, advertisement: &Advertisement, progress: &Progress) -> Reader {
        let links = progress.links_left.clone().unwrap_or_else(|| vec![advertisement.entries]);
        Reader::start(self.source.clone(), self.turn.claim.salt, links, progress.blocks_read)
    }

    pub(super) async fn read_entries(
        &mut self,
        mut reader: Reader,
        mut open: Open<'_>,
        cid: Cid,
        is_newest: bool,
    ) -> Result<Read, Fault> {
        let Stop(block, error) = loop {
            if self.turn.ingester.is_full() {
                self.batch.commit(self.turn, Some(&mut open)).await?;
                return Err(Fault::Held(monitor::FULL));
            }
            let next = match self.batch.due_at() {
                Some(due_at) => timeout_at(due_at, reader.next()).await.ok(),
                None => Some(reader.next().await),
            };
            let mut piece = match next {
                Some(Some(Ok(piece))) => piece,
                Some(Some(Err(stop))) => break stop,
                Some(None) => return Err(Fault::Ours("reading the entries ended early".to_owned())),
                // A slow block must not keep what is already applied from being found.
                None => {
                    self.batch.commit(self.turn, Some(&mut open)).await?;
                    continue;
                }
            };

            let wanted = piece.keys.len();
            piece.keys.truncate(self.within_quota(&mut open, wanted).await?);
            self.batch.tally.blocks += piece.blocks_read - open.progress.blocks_read;
            self.batch.tally.bytes += piece.bytes;
            self.batch.changes.add_entries(&piece.keys);
            open.progress.multihashes += piece.keys.len() as i64;
            open.progress.ignored_entries += piece.ignored_entries;
            if piece.keys.len() < wanted {
                let (quota, read) = (self.turn.policy.quota(open.provider).unwrap_or(0), open.progress.multihashes);
                return Ok(Read::Abandoned(format!(
                    "its provider has reached its quota of {quota} multihashes, so only {read} of these are indexed. \
                     The operator can raise the quota and resync"
                )));
            }
            if piece.links_left.is_empty() {
                return Ok(Read::Whole);
            }
            (open.progress.blocks_read, open.progress.doubts) = (piece.blocks_read, 0);
            open.progress.links_left = Some(piece.links_left);
            let is_over = self.turn.is_over();
            if self.batch.is_due_after_change(self.turn) || is_over {
                self.batch.commit(self.turn, Some(&mut open)).await?;
            }
            if is_over {
                return Ok(Read::TurnOver);
            }
        };

        let most_tries = match error {
            BlockError::Unreachable(_) => None,
            BlockError::Altered => Some(TRIES_WHEN_ALTERED),
            BlockError::Gone(_) if is_newest => Some(TRIES_WHEN_NEWEST_IS_GONE),
            BlockError::Gone(_) | BlockError::TooLarge(_) | BlockError::Unreadable(_) => Some(1),
        };
        open.progress.doubts = most_tries.map_or(0, |_| open.progress.doubts + 1);
        if most_tries.is_some_and(|most| open.progress.doubts >= most) {
            return Ok(Read::Abandoned(match open.progress.multihashes {
                0 => format!("its entries block {block} {error}"),
                read => format!("its entries block {block} {error}; the {read} multihashes before it are indexed"),
            }));
        }
        self.batch.commit(self.turn, Some(&mut open)).await?;
        Err(Fault::Publisher(format!("entries block {block} of advertisement {cid} {error}")))
    }
}
