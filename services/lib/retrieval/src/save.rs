//! Delivers content: to a stream, or to a path that appears only once all is there.

use std::{
    fs::{self, File},
    io::{self, ErrorKind, Write},
    os::unix::{ffi::OsStrExt, fs::symlink},
    path::{Path, PathBuf},
};

use rustix::fs::{CWD, RenameFlags, renameat_with};
use tempfile::TempDir;
use waypost_formats::hinted_uri::HintedUri;

use crate::{
    Error, Result, Source,
    car::{self, Scope, Selection},
    entries::{Entries, Entry},
    error::{quote, unusable},
};

/// What to deliver.
pub struct Job<'a, S> {
    /// Where its blocks come from.
    pub source: S,
    /// Its CID and path.
    pub uri: &'a HintedUri,
    /// Whether to write its blocks as a CAR, rather than the files that they make.
    pub as_car: bool,
    /// The most bytes to write.
    pub max_bytes: u64,
    /// Told the size, if it is one file.
    pub on_size: &'a (dyn Fn(u64) + Sync),
}

impl<S: Source> Job<'_, S> {
    /// Writes one file or a CAR, each block once it is verified. Returns how many bytes that was.
    pub async fn to_stream(mut self, output: &mut impl Write) -> Result<u64> {
        if self.as_car {
            return self.write_car(output).await;
        }
        let mut entries = Entries::start(&mut self.source, self.uri.cid, &self.uri.path, self.max_bytes).await?;
        let Some(Entry::File { size, start, .. }) = entries.next(&mut self.source).await? else {
            unusable!("this is a folder; save it with -o PATH, or take it as a CAR with --car");
        };
        (self.on_size)(size);
        start.write_to(output)?;
        while let Some(Entry::Content(block)) = entries.next(&mut self.source).await? {
            block.write_to(output)?;
        }
        output.flush()?;
        Ok(size)
    }

    /// Writes a file, a folder or a CAR. If this fails or is dropped, nothing is left behind.
    pub async fn to_path(mut self, destination: Destination) -> Result<u64> {
        let draft = destination.scratch.path().join("content");
        let size = if self.as_car {
            self.write_car(&mut File::create_new(&draft)?).await?
        } else {
            self.write_tree(&draft).await?
        };
        destination.receive(&draft)?;
        Ok(size)
    }

    async fn write_car(&mut self, output: &mut impl Write) -> Result<u64> {
        let mut selection = Selection::new(self.uri.cid, &self.uri.path, Scope::All, false)?;
        // The header waits for the first block, so that a fetch that finds nothing writes nothing.
        let (mut unwritten, mut size) = (car::header(self.uri.cid)?, 0);
        while let Some((cid, block)) = selection.next(&mut self.source).await? {
            unwritten.extend(car::section_start(&cid, &block));
            size += unwritten.len() as u64 + block.size();
            if size > self.max_bytes {
                unusable!("the CAR is larger than the limit of {} bytes; raise --max-size", self.max_bytes);
            }
            output.write_all(&std::mem::take(&mut unwritten))?;
            block.write_to(output)?;
        }
        output.write_all(&unwritten)?;
        output.flush()?;
        Ok(size + unwritten.len() as u64)
    }

    /// Every entry is created anew, so a repeated name fails and nothing is ever written through a symlink.
    async fn write_tree(&mut self, root: &Path) -> Result<u64> {
        let mut entries = Entries::start(&mut self.source, self.uri.cid, &self.uri.path, self.max_bytes).await?;
        let place = |path: &Path| PathBuf::from_iter(root.components().chain(path.components()));
        let (mut open, mut total) = (None, 0);
        while let Some(entry) = entries.next(&mut self.source).await? {
            match entry {
                Entry::Folder(path) => fs::create_dir(place(&path)).map_err(cannot_create(&path))?,
                Entry::Symlink { path, target } => symlink(target, place(&path)).map_err(cannot_create(&path))?,
                Entry::File { path, size, start } => {
                    if path.as_os_str().is_empty() {
                        (self.on_size)(size);
                    }
                    total += size;
                    start.write_to(open.insert(File::create_new(place(&path)).map_err(cannot_create(&path))?))?;
                }
                Entry::Content(block) => open.iter_mut().try_for_each(|file| block.write_to(file))?,
            }
        }
        Ok(total)
    }
}

fn cannot_create(path: &Path) -> impl FnOnce(io::Error) -> Error {
    move |error| {
        let name = quote(path.as_os_str().as_bytes());
        Error::Unusable(match error.kind() {
            ErrorKind::AlreadyExists => format!("the content holds {name} twice, as this file system compares names"),
            _ => format!("cannot create {name}: {error}"),
        })
    }
}

/// A path to fill, and a hidden folder beside it in which to do the work.
pub struct Destination {
    path: PathBuf,
    scratch: TempDir,
    replaces: bool,
}

impl Destination {
    /// Fails at once if the path is taken. With `force` a plain file is replaced, but never anything else.
    pub fn prepare(path: &Path, force: bool) -> Result<Self> {
        let shown = path.display();
        let replaces = match fs::symlink_metadata(path) {
            Ok(existing) if existing.is_file() && force => true,
            Ok(existing) if existing.is_file() => unusable!("{shown} exists; name a new path, or add --force"),
            Ok(_) => unusable!("{shown} exists and is not a plain file; name a new path"),
            Err(error) if error.kind() == ErrorKind::NotFound => false,
            Err(error) => unusable!("cannot write {shown}: {error}"),
        };
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        match tempfile::Builder::new().prefix(".waypost-").tempdir_in(folder) {
            Ok(scratch) => Ok(Self { path: path.into(), scratch, replaces }),
            Err(error) => unusable!("cannot write in the folder {}: {}", folder.display(), error.kind()),
        }
    }

    /// A folder on the same file system, which goes when this does.
    pub fn scratch(&self) -> &Path {
        self.scratch.path()
    }

    fn receive(self, draft: &Path) -> Result<()> {
        let moved = if self.replaces {
            fs::rename(draft, &self.path)
        } else {
            // Some network file systems lack the flag.
            renameat_with(CWD, draft, CWD, &self.path, RenameFlags::NOREPLACE).or_else(|_| {
                let is_taken = fs::symlink_metadata(&self.path).is_ok();
                if is_taken { Err(ErrorKind::AlreadyExists.into()) } else { fs::rename(draft, &self.path) }
            })
        };
        moved.map_err(|error| Error::Unusable(format!("cannot write {}: {error}", self.path.display())))
    }
}
