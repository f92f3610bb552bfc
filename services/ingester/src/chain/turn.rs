//! One publisher's turn, from the claim to its release.

use std::{sync::Arc, time::Duration};

use opentelemetry::KeyValue;
use tokio::time::{Instant, timeout};
use waypost_runtime::shutdown::Shutdown;

use super::{
    Fault, apply, head,
    retry::{self, Ending, Standing},
    walk,
};
use crate::{
    Ingester, storable,
    store::{
        outcomes,
        publishers::{self, Claim},
    },
};

/// After this long a turn ends at its next chance, and the publisher joins the back of the line.
const TURN_LENGTH: Duration = Duration::from_secs(30);
/// If the release takes longer, the claim has lapsed anyway.
const RELEASE_PATIENCE: Duration = Duration::from_secs(5);

pub(super) struct Turn {
    pub(super) ingester: Arc<Ingester>,
    pub(super) claim: Claim,
    /// Something was committed that no later turn has to do again.
    pub(super) has_advanced: bool,
    ends_at: Instant,
}

#[tracing::instrument(name = "sync", skip_all, fields(publisher = claim.id))]
pub(super) async fn take(ingester: Arc<Ingester>, claim: Claim, shutdown: Shutdown) {
    let mut turn = Turn { ingester, claim, has_advanced: false, ends_at: Instant::now() + TURN_LENGTH };
    let synced = tokio::select! {
        synced = turn.sync() => synced,
        () = shutdown.requested() => Ok(Ending::Unfinished),
    };
    let ending = match synced {
        Ok(ending) => ending,
        Err(Fault::Publisher(reason)) => {
            tracing::info!(publisher = turn.claim.id, reason, "the sync failed and will be tried again");
            turn.ingester.metrics.sync_faults.add(1, &[KeyValue::new("side", "publisher")]);
            Ending::Failed(storable::text(&reason))
        }
        Err(Fault::Ours(error)) => {
            tracing::warn!(publisher = turn.claim.id, error, "the sync was interrupted and will be resumed");
            turn.ingester.metrics.sync_faults.add(1, &[KeyValue::new("side", "waypost")]);
            Ending::Interrupted
        }
        Err(Fault::ClaimLost) => {
            return tracing::info!(publisher = turn.claim.id, "another worker has taken over the sync");
        }
    };
    if let Ok(Err(error)) = timeout(RELEASE_PATIENCE, turn.release(ending)).await {
        tracing::warn!(%error, "the claim could not be released and will lapse");
    }
}

impl Turn {
    pub(super) fn is_over(&self) -> bool {
        Instant::now() >= self.ends_at
    }

    async fn sync(&mut self) -> Result<Ending, Fault> {
        let (source, head) = head::find(&self.ingester, &self.claim).await?;
        self.claim.working_address.get_or_insert_with(|| source.address().to_owned());

        walk::queue_new(self, &source, head).await?;
        if self.claim.walk.next.is_none() {
            apply::queued(self, &source).await?;
        }
        // Only now has the address shown that it serves more than a head, which anyone can copy.
        if self.has_advanced {
            self.claim.working_address = Some(source.address().to_owned());
        }

        if self.claim.walk.next.is_some() || self.claim.queued > 0 || self.claim.walk.head != Some(head) {
            return Ok(Ending::Unfinished);
        }
        match self.claim.announced_head.filter(|&announced| announced != head) {
            Some(announced)
                if outcomes::first_known(&self.ingester.chains, &self.claim.id, &[announced]).await?.is_none() =>
            {
                let reason = format!("{announced} was announced, but the signed head {head} does not lead to it");
                Ok(Ending::HeadLags(reason))
            }
            _ => Ok(Ending::UpToDate),
        }
    }

    async fn release(&self, ending: Ending) -> sqlx::Result<()> {
        let (pool, claim) = (&self.ingester.chains, &self.claim);
        let standing = Standing {
            failures: if self.has_advanced { 0 } else { claim.failures },
            lagging_turns: claim.lagging_turns,
        };
        let release = retry::plan(ending, standing, self.ingester.config.poll_interval);
        let is_hopeless = claim.working_address.is_none() && release.failures >= retry::FAILURES_TO_FORGET;
        if is_hopeless && publishers::forget(pool, claim).await? {
            return Ok(());
        }
        publishers::release(pool, claim, &release).await
    }
}
