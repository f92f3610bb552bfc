//! Blocks out of a CAR that is still arriving, whatever its order and whatever else it holds.

use std::{io, pin::Pin};

use bytes::Bytes;
use futures::stream;
use iroh_car::CarReader;
use tokio::{io::AsyncRead, sync::Mutex, time::timeout};
use tokio_util::io::StreamReader;
use url::Url;
use waypost_formats::{Cid, block::verify};
use waypost_outbound::{FetchError, MAX_FETCH_TIME};

use super::{Failure, Transport};
use crate::{Block, MAX_BLOCK_BYTES, block::Recent};

const ACCEPT: &str = "application/vnd.ipld.car; version=1; order=dfs; dups=y";
/// How far to read past other blocks in search of one.
const MAX_SKIPPED_BYTES: usize = Recent::MAX_BYTES;

type Reader = CarReader<Pin<Box<dyn AsyncRead + Send>>>;

#[derive(Default)]
pub(super) struct CarStream(Mutex<State>);

#[derive(Default)]
struct State {
    /// Taken while it is read, so that a cancelled read cannot leave it in the middle of a block.
    reader: Option<Reader>,
    early: Recent,
}

impl CarStream {
    /// Takes the block from the CAR that is open, or else from a new one at `url`.
    pub(super) async fn block(&self, transport: &Transport, url: Url, cid: &Cid) -> Result<Block, Failure> {
        let mut state = self.0.lock().await;
        if let Some(block) = state.early.get(cid) {
            return Ok(block);
        }
        if let Some(reader) = state.reader.take() {
            match in_time(state.seek(reader, cid)).await {
                Err(Failure::Other(_) | Failure::Fetch(FetchError::Connection(_))) => {}
                outcome => return outcome,
            }
        }
        in_time(async { state.seek(open(transport, url).await?, cid).await }).await
    }
}

impl State {
    async fn seek(&mut self, mut reader: Reader, wanted: &Cid) -> Result<Block, Failure> {
        let mut skipped = 0;
        while skipped <= MAX_SKIPPED_BYTES {
            let Some((cid, data)) = reader.next_block().await.map_err(malformed)? else {
                return Err(Failure::Other(format!("its CAR ends without the block {wanted}")));
            };
            if data.len() > MAX_BLOCK_BYTES {
                return Err(Failure::Other(format!("its CAR has a block of over {MAX_BLOCK_BYTES} bytes")));
            }
            let (verdict, block) = (verify(&cid, &data), Block::Memory(Bytes::from(data)));
            if cid.hash() == wanted.hash() {
                verdict.map_err(|error| Failure::Lied(error.to_string()))?;
                self.reader = Some(reader);
                return Ok(block);
            }
            skipped += Recent::weight(&block);
            if verdict.is_ok() {
                self.early.keep(&cid, &block);
            }
        }
        Err(Failure::Other(format!("its CAR has {MAX_SKIPPED_BYTES} bytes of other blocks where {wanted} belongs")))
    }
}

async fn open(transport: &Transport, url: Url) -> Result<Reader, Failure> {
    let body = transport.client.open(transport.request(url, ACCEPT, usize::MAX)).await?;
    let chunks = stream::try_unfold((body, transport.clone()), async |(mut body, transport)| {
        let chunk = body.chunk().await.map_err(io::Error::other)?;
        io::Result::Ok(chunk.inspect(|chunk| transport.count(chunk.len())).map(|chunk| (chunk, (body, transport))))
    });
    CarReader::new(Box::pin(StreamReader::new(chunks)) as _).await.map_err(malformed)
}

async fn in_time(read: impl Future<Output = Result<Block, Failure>>) -> Result<Block, Failure> {
    timeout(MAX_FETCH_TIME, read).await.unwrap_or(Err(FetchError::TimedOut.into()))
}

fn malformed(error: iroh_car::Error) -> Failure {
    // The library keeps only the text of an I/O error, and its other texts may quote the reply.
    if error.to_string().contains(&FetchError::TimedOut.to_string()) {
        return FetchError::TimedOut.into();
    }
    Failure::Other("its reply is cut short, or is not a CAR".into())
}
