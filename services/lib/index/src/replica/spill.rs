//! Pages of contexts that have outgrown memory, in files of the cache.

use std::sync::Arc;

use waypost_storage::{Scratch, Storage};

use super::page::{Page, PageNumber};
use crate::packing::compute;

/// Files are only appended to, and one goes when none of its pages is current.
const FILE_BYTES: u64 = 8 << 20;

/// Where a page is on disk.
#[derive(Clone)]
pub(super) struct Extent {
    file: Arc<Scratch>,
    offset: u32,
    length: u32,
    checksum: u32,
}

impl Extent {
    pub(super) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.file, &other.file) && self.offset == other.offset
    }

    /// `None` if that would take waiting, or the bytes are damaged.
    pub(super) fn try_read(&self) -> Option<Page> {
        let mut bytes = vec![0; self.length as usize];
        self.file.try_read(self.offset.into(), &mut bytes).then(|| self.decode(&bytes))?
    }

    /// `None` if the bytes are damaged.
    pub(super) async fn read(&self) -> Option<Page> {
        let (extent, mut bytes) = (self.clone(), vec![0; self.length as usize]);
        compute(move || extent.file.read(extent.offset.into(), &mut bytes).ok().and_then(|()| extent.decode(&bytes)))
            .await
    }

    fn decode(&self, bytes: &[u8]) -> Option<Page> {
        (crc32fast::hash(bytes) == self.checksum).then(|| postcard::from_bytes(bytes).ok())?
    }
}

/// The file that is being filled, and how far.
#[derive(Default)]
pub(super) struct Spill(Option<(Arc<Scratch>, u64)>);

impl Spill {
    /// Writes as many of the pages as there is room for.
    pub(super) async fn write(
        &mut self,
        storage: &Arc<Storage>,
        pages: Vec<(PageNumber, Arc<Page>)>,
    ) -> Vec<(PageNumber, Extent)> {
        let (mut spill, storage) = (std::mem::take(self), Arc::clone(storage));
        let write = move || {
            let extents = pages.iter().map_while(|(number, page)| Some((*number, spill.append(&storage, page)?)));
            (extents.collect(), spill)
        };
        let extents;
        (extents, *self) = compute(write).await;
        extents
    }

    fn append(&mut self, storage: &Storage, page: &Page) -> Option<Extent> {
        let bytes = postcard::to_allocvec(page).ok()?;
        let length = bytes.len() as u64;
        self.0.take_if(|(file, used)| *used + length > file.bytes());
        if self.0.is_none() {
            self.0 = Some((Arc::new(storage.scratch(FILE_BYTES.max(length))?), 0));
        }
        let (file, used) = self.0.as_mut()?;
        file.write(*used, &bytes).ok()?;
        let extent = Extent {
            file: Arc::clone(file),
            offset: *used as u32,
            length: length as u32,
            checksum: crc32fast::hash(&bytes),
        };
        *used += length;
        Some(extent)
    }
}
