//! The segments in a cache or in a store's folder, and what a bad disk may do to them.

use std::{
    fs::{self, File},
    io,
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

/// Every whole segment in `folder` or below it, in order. The folder need not exist.
pub fn segment_files(folder: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for path in fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path()) {
        match path.extension() {
            Some(extension) if extension == "segment" => files.push(path),
            _ => files.extend(segment_files(&path)),
        }
    }
    files.sort();
    files
}

/// It is done in place, so that a process which has the file open meets it too.
#[derive(Clone, Copy, Debug)]
pub enum Damage {
    /// One bit in every few bytes, so that no read escapes it.
    Flip,
    Truncate,
    Delete,
}

impl Damage {
    pub const ALL: [Self; 3] = [Self::Flip, Self::Truncate, Self::Delete];

    /// Damages every segment in `folder`, and returns how many. Their owner may be deleting some meanwhile.
    pub fn do_to_all_in(self, folder: &Path) -> usize {
        segment_files(folder).iter().filter(|file| self.do_to(file).is_ok()).count()
    }

    fn do_to(self, path: &Path) -> io::Result<()> {
        let file = File::options().write(true).open(path)?;
        match self {
            Self::Flip => {
                let mut bytes = fs::read(path)?;
                bytes.iter_mut().step_by(61).for_each(|byte| *byte ^= 4);
                file.write_all_at(&bytes, 0)
            }
            Self::Truncate => file.set_len(file.metadata()?.len() / 2),
            Self::Delete => fs::remove_file(path),
        }
    }
}
