//! Content, its chain and the consent files, as static files for any web server or bucket.

use std::{
    collections::HashSet,
    fs,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use waypost_formats::{Cid, Keypair, PeerId, address::Address, wellknown};

use crate::{CONSENT_FILES, Catalog, Import, chain::Chain, disk, import::as_cid};

/// The empty identity CID, which clients ask for to see whether a host is a gateway.
const PROBE: &str = "bafkqaaa";
/// Holds `ROOT.blocks` for each root, with one CID to a line.
const LISTS: &str = "waypost";

/// A folder that no other process changes while this is held. It holds nothing private.
pub struct Site {
    folder: PathBuf,
    chain: Chain,
    _editing: fs::File,
}

impl Site {
    /// Makes the folder if need be. Other files in it are left alone.
    pub fn open(folder: &Path) -> Result<Self> {
        Ok(Self { _editing: disk::lock(folder)?, folder: folder.into(), chain: Chain::within(folder) })
    }

    /// The peer whose chain it holds, and the address that the chain last gave.
    pub fn identity(&self) -> Result<Option<(PeerId, Address)>> {
        Ok(self.chain.head()?.map(|(_, peer)| peer).zip(self.chain.standing()?.address))
    }

    /// Copies the blocks in. [`Self::advertise`] makes them known.
    pub fn add(&self, catalog: &Catalog) -> Result<()> {
        let blocks = self.folder.join("ipfs");
        disk::write(&blocks.join(PROBE), b"")?;
        for location in &catalog.blocks {
            let changed = || format!("{} changed while it was read; try again", catalog.source.display());
            let (data, path) = (catalog.read(location)?.with_context(changed)?, blocks.join(location.cid.to_string()));
            // A block that is already there keeps its time, so that tools which upload the folder skip it.
            if fs::read(&path).ok().is_none_or(|existing| existing != data) {
                fs::write(&path, data).with_context(|| format!("cannot write {}", path.display()))?;
            }
        }
        let list: String = catalog.cids().iter().map(|cid| format!("{cid}\n")).collect();
        disk::write(&self.list_of(&catalog.root), list.as_bytes())
    }

    /// Deletes the content with this CID, or with the CID that this path has now, except blocks that others share.
    pub async fn remove(&self, cid_or_path: &Path, as_file: bool) -> Result<Cid> {
        let root = match as_cid(cid_or_path) {
            Some(cid) => cid,
            None => Import::read(cid_or_path, as_file, &[&self.folder]).await?.catalog.root,
        };
        let (roots, shown) = (self.roots()?, self.folder.display());
        ensure!(
            roots.contains(&root),
            "{shown} does not hold {root}; `waypost provide --out {shown}` lists what it does"
        );
        let mut unused = HashSet::<Cid>::from_iter(self.blocks_of(&root)?);
        for other in roots.iter().filter(|other| **other != root) {
            for cid in self.blocks_of(other)? {
                unused.remove(&cid);
            }
        }
        for cid in unused {
            disk::remove_if_there(&self.folder.join(format!("ipfs/{cid}")))?;
        }
        disk::remove_if_there(&self.list_of(&root)).map(|()| root)
    }

    /// Brings the chain up to date with the content, and returns its head.
    pub fn advertise(&self, key: &Keypair, address: &Address) -> Result<Option<Cid>> {
        let peer = key.public().to_peer_id();
        for path in CONSENT_FILES.map(|path| self.folder.join(path)) {
            let existing = disk::read_if_there(&path)?.unwrap_or_default();
            if !wellknown::read(&existing).is_some_and(|listing| listing.peers.contains(&peer)) {
                let others = waypost_formats::text::decode_lossy(&existing);
                disk::write(&path, format!("{peer}\n{others}").as_bytes())?;
            }
        }
        self.chain.offer(key, address, &self.roots()?, |root| self.blocks_of(root))
    }

    /// The CIDs of its content.
    pub fn roots(&self) -> Result<Vec<Cid>> {
        let lists = disk::list(&self.folder.join(LISTS), "blocks")?;
        Ok(lists.iter().filter_map(|path| path.file_stem()?.to_str()?.parse().ok()).collect())
    }

    fn blocks_of(&self, root: &Cid) -> Result<Vec<Cid>> {
        let path = self.list_of(root);
        let read = || fs::read_to_string(&path)?.lines().map(|line| Ok(line.parse()?)).collect::<Result<_>>();
        read().with_context(|| format!("cannot read {}", path.display()))
    }

    fn list_of(&self, root: &Cid) -> PathBuf {
        self.folder.join(format!("{LISTS}/{root}.blocks"))
    }
}
