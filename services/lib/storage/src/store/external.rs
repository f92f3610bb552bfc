//! A store outside Postgres, with one object for each segment.

use std::{fs, io, ops::Range, time::Duration};

use bytes::Bytes;
use object_store::{Error::NotFound, ObjectStoreExt, local::LocalFileSystem, path::Path};
use waypost_segment::Name;

use crate::{Error, blocking::blocking};

/// A folder may be on a network, and go silent like any server.
const READ_LIMIT: Duration = Duration::from_secs(10);
const WRITE_LIMIT: Duration = Duration::from_secs(120);

pub(super) struct ExternalStore {
    objects: LocalFileSystem,
    prefix: Path,
}

impl ExternalStore {
    /// The folder is made by the first `put`.
    pub(super) fn folder(prefix: Path) -> Self {
        Self { objects: LocalFileSystem::new().with_fsync(true), prefix }
    }

    pub(super) async fn put(&self, name: Name, bytes: Bytes) -> Result<(), Error> {
        within(WRITE_LIMIT, self.objects.put(&self.path(name), bytes.into())).await?.map(drop).map_err(Error::external)
    }

    /// As much of `range` as the segment has, or nothing if there is no such segment.
    pub(super) async fn read(&self, name: Name, range: Range<u64>) -> Result<Option<Bytes>, Error> {
        let path = self.path(name);
        match within(READ_LIMIT, self.objects.get_range(&path, range.clone())).await? {
            Ok(bytes) => Ok(Some(bytes)),
            Err(NotFound { .. }) => Ok(None),
            // A range past the end has no error of its own, and trying again would not help it.
            Err(error) => match within(READ_LIMIT, self.objects.head(&path)).await? {
                Ok(object) if object.size < range.end => Ok(Some(Bytes::new())),
                _ => Err(Error::external(error)),
            },
        }
    }

    pub(super) async fn delete(&self, name: Name) -> Result<(), Error> {
        let path = self.path(name);
        match within(WRITE_LIMIT, self.objects.delete(&path)).await? {
            Ok(()) | Err(NotFound { .. }) => {}
            Err(error) => return Err(Error::external(error)),
        }
        let file = self.objects.path_to_filesystem(&path).map_err(Error::external)?;
        match within(WRITE_LIMIT, blocking(move || delete_staged(&file, name))).await? {
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(Error::external(error)),
            _ => Ok(()),
        }
    }

    fn path(&self, name: Name) -> Path {
        self.prefix.clone().join(file_name(name))
    }
}

fn file_name(name: Name) -> String {
    format!("{name}.segment")
}

/// A put writes to `FILE#N` and then renames it. `object_store` can neither list nor delete what a crash leaves there.
fn delete_staged(file: &std::path::Path, name: Name) -> io::Result<()> {
    let prefix = format!("{}#", file_name(name));
    for entry in fs::read_dir(file.parent().unwrap_or(file))? {
        let entry = entry?;
        if entry.file_name().as_encoded_bytes().starts_with(prefix.as_bytes()) {
            fs::remove_file(entry.path())?;
        }
    }
    Ok(())
}

async fn within<T>(limit: Duration, work: impl Future<Output = T>) -> Result<T, Error> {
    tokio::time::timeout(limit, work).await.map_err(Error::external)
}
