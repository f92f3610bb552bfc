//! Copies of whole segments on the local disk, within a cap. Nothing in it is trusted, and no failure of it is an error.

mod file;
mod folder;
mod scratch;

use std::{
    collections::{HashMap, HashSet},
    fmt::Display,
    fs::{self, File},
    io::{self, Write},
    path::PathBuf,
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use parking_lot::{Mutex, RwLock};
pub use scratch::Scratch;
use sha2::{Digest, Sha256};
use tempfile::NamedTempFile;
use tokio::time::Instant;
use waypost_segment::{Fences, Name, Summary};

use self::{
    file::{CachedFile, Reservation},
    folder::Folder,
};
use crate::{blocking::blocking, metrics::Metrics};

const AUDIT_INTERVAL: Duration = Duration::from_secs(2);
const RETRY_WRITES: Duration = Duration::from_secs(10);

/// Methods that are not async may wait for the disk, except `capacity`, `get` and `unwanted`.
pub(crate) struct Cache {
    /// None turns the cache off.
    root: Option<PathBuf>,
    capacity: u64,
    folder: Mutex<Option<Arc<Folder>>>,
    /// Never held across I/O, as lookups read it.
    files: RwLock<HashMap<Name, Arc<CachedFile>>>,
    audited_at: Mutex<Instant>,
    failed_write: Mutex<Option<FailedWrite>>,
    metrics: Arc<Metrics>,
}

/// Files of this size or more wait until then. Smaller ones may still fit on the disk.
struct FailedWrite {
    bytes: u64,
    retry_at: Instant,
}

impl Cache {
    pub(crate) fn open(root: Option<PathBuf>, capacity: u64, metrics: Arc<Metrics>) -> Self {
        let cache = Self {
            root,
            capacity,
            folder: Mutex::default(),
            files: RwLock::default(),
            audited_at: Mutex::new(Instant::now()),
            failed_write: Mutex::default(),
            metrics,
        };
        if let (Err(error), Some(root)) = (cache.claim_folder(), &cache.root) {
            let folder = root.display();
            tracing::warn!(%folder, %error, "cannot use the cache folder, so lookups will be slow; see --cache-dir");
        }
        cache
    }

    fn claim_folder(&self) -> io::Result<()> {
        let Some(root) = &self.root else { return Ok(()) };
        let folder = Folder::claim(root)?;
        for name in folder.take_stock()? {
            let path = folder.path_of(name);
            let adopted = File::open(&path).ok().and_then(|file| {
                let room = self.reserve(file.metadata().ok()?.len())?;
                Some(CachedFile::new(name, path.clone(), file, room))
            });
            match adopted {
                Some(file) => self.insert(file),
                None => drop(fs::remove_file(path)),
            }
        }
        *self.folder.lock() = Some(Arc::new(folder));
        Ok(())
    }

    pub(crate) fn capacity(&self) -> u64 {
        if self.folder.lock().is_some() { self.capacity } else { 0 }
    }

    pub(crate) fn get(&self, name: Name) -> Option<Arc<CachedFile>> {
        self.files.read().get(&name).cloned()
    }

    /// Adds a segment that this process has just built.
    pub(crate) fn seed(&self, summary: &Summary, bytes: &[u8]) {
        let fences = bytes.get(summary.fences_at as usize..summary.filter_at as usize);
        let Some(Ok(fences)) = fences.map(|fences| Fences::decode(summary, fences)) else { return };
        if let Some(mut partial) = self.create(summary.name, bytes.len() as u64)
            && self.append(&mut partial, bytes).is_some()
            && let Some(file) = self.persist(partial)
        {
            self.insert(file.seeded(fences));
        }
    }

    pub(crate) fn begin_download(self: Arc<Self>, name: Name, bytes: u64) -> Option<Download> {
        Some(Download { partial: self.create(name, bytes)?, hash: Sha256::new(), cache: self })
    }

    pub(crate) fn create_scratch(&self, bytes: u64) -> Option<Scratch> {
        let (folder, room) = (self.folder.lock().clone()?, self.reserve(bytes)?);
        self.check_write(bytes, folder.create_nameless(bytes)).map(|file| Scratch::new(file, room))
    }

    /// The files that are neither `wanted` nor about to be.
    pub(crate) fn unwanted(&self, wanted: &HashSet<Name>) -> Vec<Name> {
        let mut unwanted = Vec::new();
        for (name, file) in self.files.read().iter() {
            if wanted.contains(name) {
                file.note_committed();
            } else if !file.awaits_commit() {
                unwanted.push(*name);
            }
        }
        unwanted
    }

    /// Deletes these files, and says whether there were any.
    pub(crate) async fn evict(&self, names: Vec<Name>) -> bool {
        let files: Vec<_> = names.iter().filter_map(|name| self.files.write().remove(name)).collect();
        let is_any = !files.is_empty();
        if is_any {
            blocking(move || files.into_iter().for_each(|file| file.unlink())).await;
        }
        is_any
    }

    /// Deletes a file that has proved bad, so that it is fetched again.
    pub(crate) fn discard(&self, file: &Arc<CachedFile>, reason: &dyn Display) {
        let mut files = self.files.write();
        // Many lookups may meet the same damage, and a good copy may have come since.
        if files.get(&file.name).is_some_and(|current| Arc::ptr_eq(current, file)) {
            files.remove(&file.name);
            drop(files);
            file.unlink();
            self.metrics.corruptions.fetch_add(1, Relaxed);
            tracing::warn!(segment = %file.name, %reason, "dropped a bad file from the cache");
        }
    }

    /// Now and then, notices files and folders that were deleted or replaced. Reads cannot, as they use open files.
    pub(crate) async fn audit(self: &Arc<Self>) {
        if self.root.is_none() || self.audited_at.lock().elapsed() < AUDIT_INTERVAL {
            return;
        }
        *self.audited_at.lock() = Instant::now();
        let cache = Arc::clone(self);
        blocking(move || {
            let folder = cache.folder.lock().clone();
            if folder.is_some_and(|folder| folder.is_held()) { cache.discard_displaced() } else { cache.start_afresh() }
        })
        .await;
    }

    fn discard_displaced(&self) {
        let files: Vec<_> = self.files.read().values().cloned().collect();
        for file in files.iter().filter(|file| !file.is_in_place()) {
            self.discard(file, &"it was deleted, replaced or cut short");
        }
    }

    /// Another process may have claimed the old folder by now, so its files are closed and not deleted.
    fn start_afresh(&self) {
        *self.folder.lock() = None;
        let files = std::mem::take(&mut *self.files.write());
        drop(files);
        if let Err(error) = self.claim_folder() {
            tracing::debug!(%error, "cannot use the cache folder");
        }
    }

    fn reserve(&self, bytes: u64) -> Option<Reservation> {
        Reservation::new(&self.metrics, bytes, self.capacity)
    }

    fn insert(&self, file: CachedFile) {
        // Bound, so that it is closed after the lock is released.
        let _replaced = self.files.write().insert(file.name, Arc::new(file));
    }

    fn create(&self, name: Name, bytes: u64) -> Option<Partial> {
        let must_wait = |failed: &FailedWrite| bytes >= failed.bytes && Instant::now() < failed.retry_at;
        if self.get(name).is_some() || self.failed_write.lock().as_ref().is_some_and(must_wait) {
            return None;
        }
        let folder = self.folder.lock().clone()?;
        let room = self.reserve(bytes)?;
        let file = self.check_write(bytes, folder.create_partial(name, bytes))?;
        Some(Partial { name, destination: folder.path_of(name), file, room })
    }

    fn append(&self, partial: &mut Partial, bytes: &[u8]) -> Option<()> {
        self.check_write(partial.room.bytes(), partial.file.write_all(bytes))
    }

    /// There is no fsync. What a crash garbles fails its checksums.
    fn persist(&self, Partial { name, destination, file, room }: Partial) -> Option<CachedFile> {
        let file = self.check_write(room.bytes(), file.persist(&destination).map_err(io::Error::from))?;
        if self.failed_write.lock().take_if(|failed| room.bytes() >= failed.bytes).is_some() {
            tracing::info!("the cache can be written again");
        }
        Some(CachedFile::new(name, destination, file, room))
    }

    fn check_write<T>(&self, bytes: u64, outcome: io::Result<T>) -> Option<T> {
        let note = |error: &io::Error| {
            if self
                .failed_write
                .lock()
                .replace(FailedWrite { bytes, retry_at: Instant::now() + RETRY_WRITES })
                .is_none()
            {
                tracing::warn!(%error, "cannot write to the cache, so some lookups will be slow");
            }
        };
        outcome.inspect_err(note).ok()
    }
}

/// A file being written. Dropping it deletes it.
struct Partial {
    name: Name,
    destination: PathBuf,
    file: NamedTempFile,
    room: Reservation,
}

/// A segment on its way from the store. Its methods may wait for the disk.
pub(crate) struct Download {
    cache: Arc<Cache>,
    partial: Partial,
    hash: Sha256,
}

impl Download {
    /// Gives up if the disk fails.
    pub(crate) fn append(mut self, bytes: &[u8]) -> Option<Self> {
        self.hash.update(bytes);
        self.cache.append(&mut self.partial, bytes).map(|()| self)
    }

    pub(crate) fn matches_name(&self) -> bool {
        Name(self.hash.clone().finalize().into()) == self.partial.name
    }

    /// Whether it is now in the cache.
    pub(crate) fn finish(self) -> bool {
        self.cache.persist(self.partial).map(|file| self.cache.insert(file)).is_some()
    }
}
