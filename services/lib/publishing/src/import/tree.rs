//! Files and folders, with the defaults of Kubo for CIDs of version 1.

use std::{
    collections::HashSet,
    fs::{self, File, Metadata},
    io::{BufWriter, Read, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};
use cid::multihash::Multihash;
use rust_unixfs::{
    dir::builder::{BufferingTreeBuilder, TreeOptions},
    file::adder::FileAdder,
    symlink::serialize_symlink_block,
};
use sha2::{Digest, Sha256};
use waypost_formats::Cid;
use waypost_retrieval::{MAX_DEPTH, RAW};

use crate::catalog::{Catalog, Location, Stamped};

const CHUNK_BYTES: u64 = 256 << 10;
/// Leaves room for shards and the levels of a file, so that whatever is published can be fetched.
const MAX_FOLDER_DEPTH: usize = MAX_DEPTH / 2;
const NODES_FILE: usize = 0;

struct Importer {
    files: Vec<Stamped>,
    blocks: Vec<Location>,
    seen: HashSet<Cid>,
    nodes: BufWriter<File>,
    nodes_length: u64,
    own_folders: Vec<PathBuf>,
}

/// A CID, and the size of all the blocks below it.
type Linked = (Cid, u64);

/// Leaves stay in their files. Every other block is written to `nodes`.
pub(super) fn read(source: PathBuf, nodes: PathBuf, own_folders: Vec<PathBuf>) -> Result<Catalog> {
    let file = File::create(&nodes)?;
    let mut importer = Importer {
        files: vec![Stamped::new(nodes, &file.metadata()?)],
        blocks: Vec::new(),
        seen: HashSet::new(),
        nodes: BufWriter::new(file),
        nodes_length: 0,
        own_folders,
    };
    let (root, _) = importer.entry(&source, 0)?;
    importer.nodes.flush()?;
    Ok(Catalog { root, source, files: importer.files, blocks: importer.blocks })
}

impl Importer {
    fn entry(&mut self, path: &Path, depth: usize) -> Result<Linked> {
        let metadata = fs::symlink_metadata(path).with_context(cannot_read(path))?;
        if metadata.is_dir() {
            self.folder(path, depth)
        } else if metadata.is_file() {
            self.file(path, &metadata).with_context(cannot_read(path))
        } else if metadata.is_symlink() {
            self.symlink(path).with_context(cannot_read(path))
        } else {
            bail!("{} is not a file, a folder or a symlink; move it away", path.display())
        }
    }

    fn folder(&mut self, path: &Path, depth: usize) -> Result<Linked> {
        let shown = path.display();
        ensure!(depth < MAX_FOLDER_DEPTH, "{shown} is nested deeper than the limit of {MAX_FOLDER_DEPTH} folders");
        ensure!(
            !self.own_folders.iter().any(|own| own == path),
            "{shown} is where Waypost writes, so it cannot be published too; move --out or --state-dir elsewhere"
        );
        let mut options = TreeOptions::default();
        options.wrap_with_directory();
        options.block_size_limit(None);
        let mut builder = BufferingTreeBuilder::new(options);
        let names = fs::read_dir(path).and_then(|entries| entries.map(|entry| Ok(entry?.file_name())).collect());
        let mut names: Vec<_> = names.with_context(cannot_read(path))?;
        names.sort();
        for name in names.iter().filter(|name| !name.as_encoded_bytes().starts_with(b".")) {
            let child = path.join(name);
            let name =
                name.to_str().with_context(|| format!("the name {} is not UTF-8; rename it", child.display()))?;
            let (cid, size) = self.entry(&child, depth + 1)?;
            builder.put_link(name, cid, size)?;
        }
        let mut last = None;
        for node in builder.build() {
            let node = node?;
            self.keep_node(node.cid, &node.block)?;
            last = Some((node.cid, node.total_size));
        }
        last.with_context(|| format!("{shown} gave no blocks"))
    }

    fn file(&mut self, path: &Path, metadata: &Metadata) -> Result<Linked> {
        let (mut file, place, stamp) = (File::open(path)?, self.files.len(), Stamped::new(path.into(), metadata));
        let (mut offset, mut total, mut last) = (0, 0, None);
        let mut keep = |(cid, block): (Cid, Vec<u8>)| {
            (total, last) = (total + block.len() as u64, Some(cid));
            if cid.codec() != RAW {
                return self.keep_node(cid, &block);
            }
            self.locate(cid, place, offset, &block)?;
            offset += block.len() as u64;
            Ok(())
        };
        let (mut adder, mut chunk) = (FileAdder::default(), Vec::new());
        while (&mut file).take(CHUNK_BYTES).read_to_end(&mut chunk)? > 0 {
            let (mut blocks, taken) = adder.push(&chunk);
            blocks.try_for_each(&mut keep)?;
            drop(blocks);
            chunk.drain(..taken);
        }
        adder.finish().try_for_each(keep)?;
        ensure!(stamp.looks_unchanged(), "it changed while it was read; try again once it is complete");
        self.files.push(stamp);
        Ok((last.context("it gave no blocks")?, total))
    }

    fn symlink(&mut self, path: &Path) -> Result<Linked> {
        let mut block = Vec::new();
        serialize_symlink_block(fs::read_link(path)?.to_str().context("its target is not UTF-8")?, &mut block);
        let cid = Cid::new_v1(0x70, Multihash::wrap(0x12, &Sha256::digest(&block))?);
        self.keep_node(cid, &block)?;
        Ok((cid, block.len() as u64))
    }

    fn keep_node(&mut self, cid: Cid, block: &[u8]) -> Result<()> {
        if self.locate(cid, NODES_FILE, self.nodes_length, block)? {
            self.nodes.write_all(block).context("cannot write to the temporary folder")?;
            self.nodes_length += block.len() as u64;
        }
        Ok(())
    }

    /// Returns whether the block is new.
    fn locate(&mut self, cid: Cid, file: usize, offset: u64, block: &[u8]) -> Result<bool> {
        let is_new = self.seen.insert(cid);
        if is_new {
            self.blocks.push(Location { cid, file, offset, length: block.len().try_into()? });
        }
        Ok(is_new)
    }
}

fn cannot_read(path: &Path) -> impl FnOnce() -> String {
    move || format!("cannot read {}", path.display())
}
