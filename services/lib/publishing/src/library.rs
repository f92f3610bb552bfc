//! All that one key provides from this machine. Several processes may change it, and one of them serves it.

use std::{
    fs::{self, File, TryLockError},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use waypost_formats::{Cid, Keypair, PeerId, address::Address};

use crate::{Catalog, Import, catalog::Stamped, chain::Chain, disk};

/// A folder with a chain, and a catalog for each root that the chain offers.
#[derive(Clone)]
pub struct Library {
    folder: PathBuf,
    key: Keypair,
    pub(crate) chain: Chain,
}

/// Held by the one process that serves a library.
pub struct ServingRight {
    _lock: File,
}

impl Library {
    /// The library of this key below `state`.
    pub fn open(state: &Path, key: Keypair) -> Result<Self> {
        let folder = std::path::absolute(state)?.join(key.public().to_peer_id().to_base58());
        Ok(Self { chain: Chain::within(&folder), folder, key })
    }

    /// The provider and publisher.
    pub fn peer(&self) -> PeerId {
        self.key.public().to_peer_id()
    }

    /// Returns where the library is served. Unless another process does that, this one must: `listen` is given the
    /// port of last time, and returns the port that it opened and the address to advertise.
    pub fn claim(
        &self,
        listen: impl FnOnce(Option<u16>) -> Result<(u16, Address)>,
    ) -> Result<(Address, Option<ServingRight>)> {
        let _editing = disk::lock(&self.folder)?;
        let (lock, record) = (File::create(self.folder.join("serving.lock"))?, self.folder.join("serving.json"));
        let last = disk::read_if_there(&record)?.and_then(|bytes| serde_json::from_slice::<(u16, String)>(&bytes).ok());
        match (lock.try_lock(), last) {
            (Err(TryLockError::WouldBlock), Some((_, address))) => Ok((address.parse()?, None)),
            (locked, last) => {
                locked.with_context(|| format!("cannot lock {}", self.folder.display()))?;
                let (port, address) = listen(last.map(|(port, _)| port))?;
                disk::write(&record, &serde_json::to_vec(&(port, address.text()))?)?;
                Ok((address, Some(ServingRight { _lock: lock })))
            }
        }
    }

    /// Takes content in. [`Self::advertise`] makes it known.
    pub fn add(&self, Import { mut catalog, scratch }: Import) -> Result<()> {
        let _editing = disk::lock(&self.folder)?;
        if let Some(nodes) = catalog.files.first_mut().filter(|_| scratch.is_some()) {
            let kept = self.path_of(&catalog.root, "nodes");
            disk::write(&kept, &fs::read(&nodes.path)?)?;
            *nodes = Stamped::new(kept.clone(), &fs::metadata(kept)?);
        }
        disk::write(&self.path_of(&catalog.root, "json"), &serde_json::to_vec(&catalog)?)
    }

    /// Drops what has this CID or came from this path, which need not exist any more.
    pub fn remove(&self, cid_or_path: &Path) -> Result<Vec<Catalog>> {
        let cid = crate::import::as_cid(cid_or_path);
        let absolute = std::path::absolute(cid_or_path)?;
        let in_real_folder = || Some(absolute.parent()?.canonicalize().ok()?.join(absolute.file_name()?));
        let path = absolute.canonicalize().ok().or_else(in_real_folder).unwrap_or(absolute);
        let removed = self.drop_where(|catalog| Ok(Some(catalog.root) == cid || catalog.source == path))?;
        let shown = cid_or_path.display();
        ensure!(!removed.is_empty(), "{shown} is not being provided; `waypost provide` alone lists what is");
        Ok(removed)
    }

    /// Drops what can no longer be served because its files have changed. A `suspect` is read in full.
    pub fn remove_changed(&self, suspect: Option<Cid>) -> Result<Vec<Catalog>> {
        self.drop_where(|catalog| Ok(!catalog.is_intact(Some(catalog.root) == suspect)?))
    }

    /// Brings the chain up to date with the content, and returns its head.
    pub fn advertise(&self, address: &Address) -> Result<Option<Cid>> {
        let _editing = disk::lock(&self.folder)?;
        let catalogs = self.catalogs()?;
        let roots = Vec::from_iter(catalogs.iter().map(|catalog| catalog.root));
        let blocks_of = |root: &Cid| catalogs.iter().find(|catalog| catalog.root == *root).map(Catalog::cids);
        self.chain.offer(&self.key, address, &roots, |root| Ok(blocks_of(root).unwrap_or_default()))
    }

    /// All its content.
    pub fn catalogs(&self) -> Result<Vec<Catalog>> {
        let mut catalogs = Vec::new();
        for path in disk::list(&self.content_folder(), "json")? {
            let Some(bytes) = disk::read_if_there(&path)? else { continue };
            let damaged = || format!("{} is damaged; delete it, and provide that content again", path.display());
            catalogs.push(serde_json::from_slice(&bytes).with_context(damaged)?);
        }
        Ok(catalogs)
    }

    /// Differs after any change to the content, by any process.
    pub(crate) fn revision(&self) -> Result<Revision> {
        let modified = fs::metadata(self.content_folder()).and_then(|metadata| metadata.modified()).ok();
        Ok((self.chain.file("head")?, modified))
    }

    fn drop_where(&self, is_unwanted: impl Fn(&Catalog) -> Result<bool>) -> Result<Vec<Catalog>> {
        let _editing = disk::lock(&self.folder)?;
        let mut dropped = Vec::new();
        for catalog in self.catalogs()? {
            if is_unwanted(&catalog)? {
                disk::remove_if_there(&self.path_of(&catalog.root, "json"))?;
                disk::remove_if_there(&self.path_of(&catalog.root, "nodes"))?;
                dropped.push(catalog);
            }
        }
        Ok(dropped)
    }

    fn content_folder(&self) -> PathBuf {
        self.folder.join("content")
    }

    fn path_of(&self, root: &Cid, extension: &str) -> PathBuf {
        self.content_folder().join(format!("{root}.{extension}"))
    }
}

pub(crate) type Revision = (Option<Vec<u8>>, Option<std::time::SystemTime>);
