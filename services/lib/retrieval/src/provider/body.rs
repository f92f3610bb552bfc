//! A block that is the whole body of a reply.

use std::{io::Write, path::Path, sync::Arc};

use sha2::{Digest, Sha256};
use tokio::time::{Instant, timeout_at};
use url::Url;
use waypost_formats::{Cid, block::verify};
use waypost_outbound::{Body, FetchError, MAX_FETCH_TIME};

use super::{Failure, Transport};
use crate::{Block, MAX_BLOCK_BYTES, RAW};

const SHA2_256: u64 = 0x12;

pub(super) async fn block(
    transport: &Transport,
    url: Url,
    accept: &'static str,
    cid: &Cid,
    is_root: bool,
) -> Result<Block, Failure> {
    let may_be_large = is_root && cid.codec() == RAW && cid.hash().code() == SHA2_256;
    let spool = transport.spool.as_ref().filter(|_| may_be_large);
    let limit = spool.map_or(MAX_BLOCK_BYTES, |(_, limit)| usize::try_from(*limit).unwrap_or(usize::MAX));
    let too_large = |error| match error {
        FetchError::TooLarge { .. } => Failure::Other(error.to_string()),
        _ => error.into(),
    };
    let mut body = transport.client.open(transport.request(url, accept, limit)).await.map_err(too_large)?;
    let (start, has_more) = stretch(&mut body, |bytes| transport.count(bytes)).await.map_err(too_large)?;
    if let Some((folder, _)) = spool.filter(|_| has_more) {
        return spool_rest(transport, body, start, folder, cid).await;
    }
    verify(cid, &start).map_err(|error| Failure::Lied(error.to_string()))?;
    Ok(Block::Memory(start.into()))
}

/// Reads to the end or to just past the size of a block, and says whether more may follow. Each such stretch has a
/// deadline, which a trickle cannot put off.
async fn stretch(body: &mut Body, count: impl Fn(usize)) -> Result<(Vec<u8>, bool), FetchError> {
    let (mut bytes, deadline) = (Vec::new(), Instant::now() + MAX_FETCH_TIME);
    while bytes.len() <= MAX_BLOCK_BYTES {
        let Some(chunk) = timeout_at(deadline, body.chunk()).await.map_err(|_| FetchError::TimedOut)?? else {
            return Ok((bytes, false));
        };
        count(chunk.len());
        bytes.extend_from_slice(&chunk);
    }
    Ok((bytes, true))
}

async fn spool_rest(
    transport: &Transport,
    mut body: Body,
    mut bytes: Vec<u8>,
    folder: &Path,
    cid: &Cid,
) -> Result<Block, Failure> {
    let cannot_keep = |error| Failure::Other(format!("cannot keep its reply in {}: {error}", folder.display()));
    let mut file = tempfile::tempfile_in(folder).map_err(cannot_keep)?;
    let (mut hash, mut size) = (Sha256::new(), 0);
    // A reply with no stated end may have none, so it does not count as progress and other providers race it.
    let has_length = body.has_length();
    while !bytes.is_empty() {
        hash.update(&bytes);
        size += bytes.len() as u64;
        file.write_all(&bytes).map_err(cannot_keep)?;
        (bytes, _) = stretch(&mut body, |bytes| transport.count(if has_length { bytes } else { 0 })).await?;
    }
    if !hash.finalize().starts_with(cid.hash().digest()) {
        return Err(Failure::Lied(format!("the bytes received do not hash to {cid}")));
    }
    Ok(Block::Spooled(Arc::new(file), size))
}
