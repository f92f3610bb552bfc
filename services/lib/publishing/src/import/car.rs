//! CAR files of version 1 or 2, whose blocks are served from where they lie.

use std::{
    collections::{HashMap, HashSet},
    io::SeekFrom,
    path::PathBuf,
    sync::atomic::{AtomicU64, Ordering},
};

use anyhow::{Context, Result, anyhow, bail, ensure};
use iroh_car::CarReader;
use tokio::{
    fs::File,
    io::{AsyncReadExt, AsyncSeekExt, BufReader},
};
use tokio_util::io::InspectReader;
use waypost_formats::{block::verify, text::excerpt};
use waypost_retrieval::{Block, MAX_BLOCK_BYTES, inlined, links};

use crate::catalog::{Catalog, Location, Stamped};

const VERSION_2: &[u8] = b"\x0a\xa1\x67version\x02";

pub(super) async fn read(source: PathBuf) -> Result<Catalog> {
    let mut file = File::open(&source).await?;
    let stamp = Stamped::new(source.clone(), &file.metadata().await?);
    let (start, length) = payload(&mut file).await?;
    file.seek(SeekFrom::Start(start)).await?;
    let position = AtomicU64::new(start);
    let counted = InspectReader::new(BufReader::with_capacity(1 << 20, file).take(length), |bytes| {
        position.fetch_add(bytes.len() as u64, Ordering::Relaxed);
    });
    let mut reader = CarReader::new(counted).await.map_err(malformed)?;
    let &[root] = reader.header().roots() else { bail!("it must name exactly one root") };

    let mut found = HashMap::new();
    while let Some((cid, data)) = reader.next_block().await.map_err(malformed)? {
        ensure!(data.len() <= MAX_BLOCK_BYTES, "its block {cid} is larger than the limit of {MAX_BLOCK_BYTES} bytes");
        verify(&cid, &data)?;
        found.insert(*cid.hash(), (position.load(Ordering::Relaxed) - data.len() as u64, data.len() as u32));
    }

    // Only what the root leads to is published, and all of that must be there.
    let mut catalog = Catalog { root, source, files: vec![stamp], blocks: Vec::new() };
    let (mut pending, mut seen) = (vec![root], HashSet::from([root]));
    while let Some(cid) = pending.pop() {
        let block = match inlined(&cid) {
            Some(block) => block,
            None => {
                let missing = || format!("it lacks the block {cid}, which is part of {root}");
                let &(offset, length) = found.get(cid.hash()).with_context(missing)?;
                let location = Location { cid, file: 0, offset, length };
                let is_leaf = cid.codec() == waypost_retrieval::RAW;
                let data = if is_leaf { Some(Default::default()) } else { catalog.read(&location)? };
                catalog.blocks.push(location);
                Block::Memory(data.context("it changed while it was read")?)
            }
        };
        pending.extend(links(&cid, &block)?.into_iter().filter(|link| seen.insert(*link)));
    }
    ensure!(!catalog.blocks.is_empty(), "its root holds all its content itself, and needs no provider");
    Ok(catalog)
}

/// The offset and length of the CAR of version 1 that one of version 2 wraps, or else of the whole file.
async fn payload(file: &mut File) -> Result<(u64, u64)> {
    let mut start = [0; VERSION_2.len()];
    if file.read_exact(&mut start).await.is_err() || start != VERSION_2 {
        return Ok((0, u64::MAX));
    }
    let _characteristics = file.read_u128().await?;
    Ok((file.read_u64_le().await?, file.read_u64_le().await?))
}

fn malformed(error: iroh_car::Error) -> anyhow::Error {
    anyhow!("it is cut short or malformed: {}", excerpt(&error.to_string(), 140))
}
