//! Files that other processes read while they are written.

use std::{
    fs::{self, File},
    io::{self, ErrorKind, Write},
    path::{Path, PathBuf},
};

use anyhow::Context;

/// Puts a file in place whole, and on disk. Callers hold the folder's lock.
pub(crate) fn write(path: &Path, contents: &[u8]) -> anyhow::Result<()> {
    let draft = path.with_extension("draft");
    let write = || {
        path.parent().map(fs::create_dir_all).transpose()?;
        let mut file = File::create(&draft)?;
        file.write_all(contents)?;
        file.sync_all()?;
        fs::rename(&draft, path)
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}

pub(crate) fn read_if_there(path: &Path) -> anyhow::Result<Option<Vec<u8>>> {
    if_there(fs::read(path)).with_context(|| format!("cannot read {}", path.display()))
}

pub(crate) fn remove_if_there(path: &Path) -> anyhow::Result<()> {
    if_there(fs::remove_file(path)).map(drop).with_context(|| format!("cannot delete {}", path.display()))
}

/// The files of a folder with this extension, in order.
pub(crate) fn list(folder: &Path, extension: &str) -> anyhow::Result<Vec<PathBuf>> {
    let entries = if_there(fs::read_dir(folder)).with_context(|| format!("cannot read {}", folder.display()))?;
    let mut paths = entries.into_iter().flatten().map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    paths.retain(|path| path.extension().is_some_and(|found| found == extension));
    paths.sort();
    Ok(paths)
}

/// Makes a folder, and waits until no other process is changing it. The lock lasts as long as the result.
pub(crate) fn lock(folder: &Path) -> anyhow::Result<File> {
    let lock = || {
        fs::create_dir_all(folder)?;
        let handle = File::open(folder)?;
        handle.lock().map(|()| handle)
    };
    lock().with_context(|| format!("cannot use the folder {}", folder.display()))
}

fn if_there<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        outcome => outcome.map(Some),
    }
}
