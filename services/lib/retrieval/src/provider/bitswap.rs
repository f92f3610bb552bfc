//! Blocks over Bitswap, through whatever libp2p host the caller has.

use std::{fmt, sync::Arc};

use futures::{FutureExt, future::BoxFuture};
use waypost_formats::{Cid, address::Address, block::verify};

use super::{Failure, Transport};
use crate::{Block, MAX_BLOCK_BYTES};

type Ask = dyn Fn(Address, Cid) -> BoxFuture<'static, Result<Vec<u8>, String>> + Send + Sync;

/// A way to ask the peer at an address, which ends in its ID, for a block.
#[derive(Clone)]
pub struct Bitswap(Arc<Ask>);

impl Bitswap {
    /// What `ask` returns is verified here. Its error is text for the user.
    pub fn new<Asked>(ask: impl Fn(Address, Cid) -> Asked + Send + Sync + 'static) -> Self
    where
        Asked: Future<Output = Result<Vec<u8>, String>> + Send + 'static,
    {
        Self(Arc::new(move |address, cid| ask(address, cid).boxed()))
    }

    pub(super) async fn block(&self, transport: &Transport, address: &Address, cid: Cid) -> Result<Block, Failure> {
        let bytes = self.0(address.clone(), cid).await.map_err(Failure::Other)?;
        transport.count(bytes.len());
        if bytes.len() > MAX_BLOCK_BYTES {
            return Err(Failure::Other(format!("it sent a block of over {MAX_BLOCK_BYTES} bytes")));
        }
        verify(&cid, &bytes).map_err(|error| Failure::Lied(error.to_string()))?;
        Ok(Block::Memory(bytes.into()))
    }
}

impl fmt::Debug for Bitswap {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Bitswap")
    }
}
