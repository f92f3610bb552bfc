//! The numbered subfolder that one process has to itself, and the names of the files in it.

use std::{
    fs::{self, File, TryLockError},
    io,
    path::{Path, PathBuf},
};

use tempfile::NamedTempFile;
use waypost_segment::Name;

use super::file::is_at;

const MOST_PROCESSES: u32 = 1024;
const LOCK: &str = "waypost.lock";
const WHOLE: &str = ".segment";
const PARTIAL: &str = ".partial";
/// A twentieth of the disk, up to this, is left free. The private Postgres may be on the same one.
const MOST_HEADROOM: u64 = 1 << 30;

pub(super) struct Folder {
    path: PathBuf,
    lock: File,
}

impl Folder {
    /// Takes the first subfolder that is free, so that a process finds its files again after a restart.
    pub(super) fn claim(root: &Path) -> io::Result<Self> {
        for number in 0..MOST_PROCESSES {
            let path = root.join(number.to_string());
            fs::create_dir_all(&path)?;
            let lock = File::options().create(true).append(true).open(path.join(LOCK))?;
            match lock.try_lock() {
                Ok(()) => return Ok(Self { path, lock }),
                Err(TryLockError::WouldBlock) => {}
                Err(TryLockError::Error(error)) => return Err(error),
            }
        }
        Err(io::Error::other(format!("{MOST_PROCESSES} processes use it already")))
    }

    /// False once someone has deleted the folder.
    pub(super) fn is_held(&self) -> bool {
        is_at(&self.lock, &self.path.join(LOCK))
    }

    /// Lists the whole segments and deletes the partial ones. Files with other names are not ours.
    pub(super) fn take_stock(&self) -> io::Result<Vec<Name>> {
        let mut names = Vec::new();
        for entry in fs::read_dir(&self.path)?.flatten() {
            let is_file = entry.file_type().is_ok_and(|kind| kind.is_file());
            match entry.file_name().to_str().filter(|_| is_file).and_then(split_name) {
                Some((name, WHOLE)) => names.push(name),
                Some((_, rest)) if rest.ends_with(PARTIAL) => drop(fs::remove_file(entry.path())),
                _ => {}
            }
        }
        Ok(names)
    }

    pub(super) fn path_of(&self, name: Name) -> PathBuf {
        self.path.join(format!("{name}{WHOLE}"))
    }

    pub(super) fn create_partial(&self, name: Name, bytes: u64) -> io::Result<NamedTempFile> {
        self.check_room(bytes)?;
        tempfile::Builder::new().prefix(&format!("{name}.")).suffix(PARTIAL).tempfile_in(&self.path)
    }

    pub(super) fn create_nameless(&self, bytes: u64) -> io::Result<File> {
        self.check_room(bytes)?;
        tempfile::tempfile_in(&self.path)
    }

    fn check_room(&self, bytes: u64) -> io::Result<()> {
        let disk = rustix::fs::fstatvfs(&self.lock)?;
        let [size, free] = [disk.f_blocks, disk.f_bavail].map(|blocks| blocks.saturating_mul(disk.f_frsize));
        // Some file systems report no size at all.
        if size > 0 && free < bytes.saturating_add(MOST_HEADROOM.min(size / 20)) {
            return Err(io::Error::new(io::ErrorKind::StorageFull, "its disk is nearly full"));
        }
        Ok(())
    }
}

fn split_name(file_name: &str) -> Option<(Name, &str)> {
    let (digits, rest) = file_name.split_at_checked(64)?;
    let name = Name(hex::FromHex::from_hex(digits).ok()?);
    (name.to_string() == digits).then_some((name, rest))
}
