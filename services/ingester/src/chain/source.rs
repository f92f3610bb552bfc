//! Fetches a publisher's blocks and checks them against their CIDs.

use std::{sync::Arc, time::Duration};

use bytes::Bytes;
use futures::{FutureExt, future::select_ok};
use tokio::time::timeout;
use waypost_formats::{Cid, block};
use waypost_outbound::FetchError;

use super::endpoint::{Endpoint, Miss, Schema};
use crate::Ingester;

/// How long the publisher's other addresses get to serve a block that the chosen one does not.
const SECOND_OPINION: Duration = Duration::from_secs(1);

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

#[derive(Clone)]
pub(super) struct Source {
    pub(super) ingester: Arc<Ingester>,
    chosen: Arc<Endpoint>,
    others: Arc<[Endpoint]>,
}

impl Source {
    pub(super) fn new(ingester: Arc<Ingester>, chosen: Endpoint, all: Vec<Endpoint>) -> Self {
        let others = all.into_iter().filter(|other| !other.is_same_as(&chosen)).collect();
        Self { ingester, chosen: Arc::new(chosen), others }
    }

    pub(super) fn address(&self) -> &str {
        &self.chosen.address
    }

    pub(super) async fn block(&self, cid: &Cid, schema: Schema) -> Result<Bytes, BlockError> {
        block::check_supported(cid).map_err(|error| BlockError::Unreadable(error.to_string()))?;
        match self.fetch(&self.chosen, cid, schema).await {
            // These can get an advertisement skipped, so a stranger's mirror of the head must not have the last word.
            Err(error @ (BlockError::Gone(_) | BlockError::Altered | BlockError::TooLarge(_)))
                if !self.others.is_empty() =>
            {
                let elsewhere = select_ok(self.others.iter().map(|other| self.fetch(other, cid, schema).boxed()));
                timeout(SECOND_OPINION, elsewhere).await.ok().and_then(Result::ok).map(|(data, _)| data).ok_or(error)
            }
            fetched => fetched,
        }
    }

    async fn fetch(&self, endpoint: &Endpoint, cid: &Cid, schema: Schema) -> Result<Bytes, BlockError> {
        let data = endpoint.block(&self.ingester.outbound, cid, schema).await.map_err(|error| match error {
            // Curio answers 204 for a block that it does not have.
            Miss::Publisher(FetchError::Status(status @ (204 | 404 | 410))) => BlockError::Gone(status),
            Miss::Publisher(error @ FetchError::TooLarge { .. }) => BlockError::TooLarge(error),
            Miss::Publisher(error) => BlockError::Unreachable(error),
            Miss::Ours(_) => BlockError::Unreachable(FetchError::Connection("this router's libp2p is down".into())),
        })?;
        block::verify(cid, &data).map_err(|_| BlockError::Altered)?;
        Ok(data)
    }
}
