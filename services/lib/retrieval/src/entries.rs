//! Walks UnixFS, and hands on only what is safe to write below a folder.

use std::{
    ffi::OsStr,
    os::unix::ffi::OsStrExt,
    path::{Component, Path, PathBuf},
    sync::Arc,
};

use waypost_formats::Cid;

use crate::{
    Block, Result, Source, Want,
    budget::Budget,
    error::{quote, unusable},
    node::{File, Link, Node},
    resolve::Resolver,
};

/// The longest name that file systems take, with room for those that count characters.
const MAX_NAME_BYTES: usize = 1024;

/// Paths are relative, and empty for the thing that was asked for. A folder comes before what it holds.
pub(crate) enum Entry {
    Folder(PathBuf),
    File {
        path: PathBuf,
        size: u64,
        start: Block,
    },
    /// More of the latest file.
    Content(Block),
    Symlink {
        path: PathBuf,
        target: PathBuf,
    },
}

enum Role {
    Root,
    Member(Arc<Path>, bytes::Bytes),
    Shard(Arc<Path>),
    Part { size: u64 },
}

pub(crate) struct Entries {
    stack: Vec<(Cid, usize, Role)>,
    budget: Budget,
    max_bytes: u64,
    promised_bytes: u64,
}

impl Entries {
    pub(crate) async fn start(source: &mut impl Source, root: Cid, path: &[String], max_bytes: u64) -> Result<Self> {
        let mut resolver = Resolver::new(root, path)?;
        while resolver.step(source).await?.is_some() {}
        Ok(Self { stack: vec![(resolver.at, 0, Role::Root)], budget: Budget::default(), max_bytes, promised_bytes: 0 })
    }

    pub(crate) async fn next(&mut self, source: &mut impl Source) -> Result<Option<Entry>> {
        while let Some((cid, depth, role)) = self.stack.pop() {
            self.budget.visit(&cid, depth, self.stack.len())?;
            let block = source.block(Want::ahead_of(cid, true, self.stack.iter().map(|(cid, ..)| *cid))).await?;
            let (path, node) = match (role, Node::decode(&cid, &block)?) {
                (Role::Root, node) => (PathBuf::new(), node),
                (Role::Member(folder, name), node) => (folder.join(OsStr::from_bytes(&name)), node),
                (Role::Part { size }, Node::File(file)) if file.size == size => {
                    return Ok(Some(Entry::Content(self.open(file, depth))));
                }
                (Role::Part { size }, _) => unusable!("{cid} is not the {size} bytes that its file says it is"),
                (Role::Shard(folder), Node::Shard(shard)) => {
                    self.list(&folder, shard.slots.into_iter().map(|(_, link)| link), true, depth)?;
                    continue;
                }
                (Role::Shard(_), _) => unusable!("the sharded folder above {cid} is malformed"),
            };
            return self.enter(path, node, depth).map(Some);
        }
        Ok(None)
    }

    fn enter(&mut self, path: PathBuf, node: Node, depth: usize) -> Result<Entry> {
        match node {
            Node::File(file) => {
                self.promised_bytes = self.promised_bytes.saturating_add(file.size);
                if self.promised_bytes > self.max_bytes {
                    unusable!("the content is larger than the limit of {} bytes; raise --max-size", self.max_bytes);
                }
                return Ok(Entry::File { path, size: file.size, start: self.open(file, depth) });
            }
            Node::Symlink(target) => return symlink(path, &target),
            Node::Folder(links) => self.list(&path.as_path().into(), links.into_iter(), false, depth)?,
            Node::Shard(shard) => {
                self.list(&path.as_path().into(), shard.slots.into_iter().map(|(_, link)| link), true, depth)?;
            }
        }
        Ok(Entry::Folder(path))
    }

    fn open(&mut self, file: File, depth: usize) -> Block {
        self.budget.add_content(file.content.size());
        self.stack.extend(file.parts.into_iter().rev().map(|(cid, size)| (cid, depth + 1, Role::Part { size })));
        file.content
    }

    fn list(
        &mut self,
        folder: &Arc<Path>,
        links: impl DoubleEndedIterator<Item = Link>,
        is_shard: bool,
        depth: usize,
    ) -> Result<()> {
        for Link { name, cid } in links.rev() {
            let role = if is_shard && name.is_empty() {
                Role::Shard(Arc::clone(folder))
            } else if is_safe_name(&name) {
                Role::Member(Arc::clone(folder), name)
            } else {
                unusable!("a folder holds the unsafe name {}; --car saves the content unopened", quote(name));
            };
            self.stack.push((cid, depth + 1, role));
        }
        Ok(())
    }
}

fn is_safe_name(name: &[u8]) -> bool {
    !matches!(name, b"" | b"." | b"..") && name.len() <= MAX_NAME_BYTES && !name.contains(&b'/') && !name.contains(&0)
}

/// A target may climb only at its start: after a name, which may be a symlink too, `..` could lead anywhere.
fn symlink(path: PathBuf, bytes: &[u8]) -> Result<Entry> {
    let target = PathBuf::from(OsStr::from_bytes(bytes));
    let mut steps = target.components().filter(|step| *step != Component::CurDir).peekable();
    let climbs = std::iter::from_fn(|| steps.next_if_eq(&Component::ParentDir)).count();
    let stays_inside = climbs < path.components().count() && steps.all(|step| matches!(step, Component::Normal(_)));
    if !stays_inside || bytes.is_empty() || bytes.contains(&0) {
        unusable!(
            "the symlink {} points to {}, which may be outside the output; --car saves the content unopened",
            quote(path.as_os_str().as_bytes()),
            quote(bytes)
        );
    }
    Ok(Entry::Symlink { path, target })
}
