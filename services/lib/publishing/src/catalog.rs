//! Where each block of some content lies on disk. The content itself is never copied or held.

use std::{
    fs::{self, File, Metadata},
    io::{self, ErrorKind},
    os::unix::fs::FileExt,
    path::PathBuf,
    time::SystemTime,
};

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use waypost_formats::{Cid, block};

/// The blocks of one file, folder or CAR.
#[derive(Debug, Serialize, Deserialize)]
pub struct Catalog {
    /// The CID of the whole.
    #[serde(with = "as_text")]
    pub root: Cid,
    /// The path that it was made from.
    pub source: PathBuf,
    pub(crate) files: Vec<Stamped>,
    /// Each block once.
    pub(crate) blocks: Vec<Location>,
}

/// A file, as it was when it was read.
#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Stamped {
    pub path: PathBuf,
    size: u64,
    /// None for a time before 1970.
    modified: Option<std::time::Duration>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Location {
    #[serde(with = "as_text")]
    pub cid: Cid,
    /// A place in `files`.
    pub file: usize,
    pub offset: u64,
    pub length: u32,
}

impl Stamped {
    pub(crate) fn new(path: PathBuf, metadata: &Metadata) -> Self {
        let modified = metadata.modified().ok().and_then(|time| time.duration_since(SystemTime::UNIX_EPOCH).ok());
        Self { path, size: metadata.len(), modified }
    }

    pub(crate) fn looks_unchanged(&self) -> bool {
        fs::metadata(&self.path).is_ok_and(|metadata| Self::new(self.path.clone(), &metadata) == *self)
    }
}

impl Catalog {
    /// The CID of each block.
    pub fn cids(&self) -> Vec<Cid> {
        self.blocks.iter().map(|location| location.cid).collect()
    }

    /// The verified block, or none if its file has changed or gone.
    pub(crate) fn read(&self, location: &Location) -> io::Result<Option<Bytes>> {
        let Some(Stamped { path, .. }) = self.files.get(location.file) else { return Ok(None) };
        let mut data = vec![0; location.length as usize];
        // Opening a pipe that has taken the file's place would never return.
        let read = fs::metadata(path).and_then(|metadata| match metadata.is_file() {
            true => File::open(path)?.read_exact_at(&mut data, location.offset),
            false => Err(ErrorKind::NotFound.into()),
        });
        match read.as_ref().map_err(io::Error::kind) {
            Ok(()) => Ok(block::verify(&location.cid, &data).ok().map(|()| data.into())),
            Err(ErrorKind::NotFound | ErrorKind::NotADirectory | ErrorKind::UnexpectedEof) => Ok(None),
            Err(ErrorKind::PermissionDenied) => Ok(None),
            Err(_) => read.map(|()| None),
        }
    }

    /// Whether every block can still be read. Unless it is `suspect`, files that look unchanged are believed.
    pub(crate) fn is_intact(&self, suspect: bool) -> io::Result<bool> {
        let believed = Vec::from_iter(self.files.iter().map(|file| !suspect && file.looks_unchanged()));
        for location in self.blocks.iter().filter(|location| believed.get(location.file) != Some(&true)) {
            if self.read(location)?.is_none() {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

mod as_text {
    use serde::{Deserialize, Deserializer, Serializer, de::Error};
    use waypost_formats::Cid;

    pub fn serialize<S: Serializer>(cid: &Cid, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(cid)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Cid, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(D::Error::custom)
    }
}
