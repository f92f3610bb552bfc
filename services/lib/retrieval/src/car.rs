//! Picks the blocks of a CAR, in the order that a trustless gateway sends them.

use std::{collections::HashSet, ops::Range};

use iroh_car::CarHeader;
use waypost_formats::Cid;

use crate::{
    Block, Error, Result, Source, Want,
    budget::Budget,
    inlined, links,
    node::{File, Node},
    resolve::Resolver,
};

/// How much to take of what a path names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    /// Its first block.
    Block,
    /// A folder's listing, or the blocks of a file between two inclusive offsets. Negative ones count from its end.
    Entity(i64, i64),
    /// Everything below it.
    All,
}

enum Role {
    Target(Scope),
    /// The bytes wanted of this part of a file.
    Part(Range<u64>),
}

/// The blocks along a path, then those in scope, depth first.
pub struct Selection {
    resolver: Resolver,
    /// Taken once the path is resolved.
    scope: Option<Scope>,
    stack: Vec<(Cid, usize, Role)>,
    budget: Budget,
    /// None if blocks are repeated wherever they are linked.
    sent: Option<HashSet<Cid>>,
}

impl Selection {
    /// Begins at `root`.
    pub fn new(root: Cid, path: &[String], scope: Scope, with_duplicates: bool) -> Result<Self> {
        let (resolver, sent) = (Resolver::new(root, path)?, (!with_duplicates).then(HashSet::new));
        Ok(Self { resolver, scope: Some(scope), stack: Vec::new(), budget: Budget::default(), sent })
    }

    /// The next block to send. Identity CIDs hold their own, which are left out.
    pub async fn next(&mut self, source: &mut impl Source) -> Result<Option<(Cid, Block)>> {
        while let Some((cid, block)) = self.visit(source).await? {
            if self.sent.as_mut().is_none_or(|sent| sent.insert(cid)) && inlined(&cid).is_none() {
                return Ok(Some((cid, block)));
            }
        }
        Ok(None)
    }

    async fn visit(&mut self, source: &mut impl Source) -> Result<Option<(Cid, Block)>> {
        if let Some(passed) = self.resolver.step(source).await? {
            return Ok(Some(passed));
        }
        self.stack.extend(self.scope.take().map(|scope| (self.resolver.at, 0, Role::Target(scope))));
        while let Some((cid, depth, role)) = self.stack.pop() {
            let is_whole = matches!(role, Role::Target(Scope::All));
            if is_whole && self.sent.as_ref().is_some_and(|sent| sent.contains(&cid)) {
                continue;
            }
            self.budget.visit(&cid, depth, self.stack.len())?;
            let block = source.block(Want::ahead_of(cid, is_whole, self.stack.iter().map(|(cid, ..)| *cid))).await?;
            self.budget.add_content(block.size());
            let children = children(&cid, &block, role)?;
            self.stack.extend(children.into_iter().rev().map(|(cid, role)| (cid, depth + 1, role)));
            return Ok(Some((cid, block)));
        }
        Ok(None)
    }
}

fn children(cid: &Cid, block: &Block, role: Role) -> Result<Vec<(Cid, Role)>> {
    Ok(match role {
        Role::Target(Scope::Block) => Vec::new(),
        Role::Target(Scope::All) => links(cid, block)?.into_iter().map(|cid| (cid, Role::Target(Scope::All))).collect(),
        Role::Target(scope @ Scope::Entity(from, to)) => match Node::decode(cid, block) {
            Ok(Node::File(file)) => {
                let offset = |at: i64| u64::try_from(at).unwrap_or(file.size.saturating_sub(at.unsigned_abs()));
                parts_within(&file, &(offset(from)..offset(to).saturating_add(1)))
            }
            Ok(Node::Shard(shard)) => {
                let shards = shard.slots.into_iter().filter(|(_, link)| link.name.is_empty());
                shards.map(|(_, link)| (link.cid, Role::Target(scope))).collect()
            }
            // Any other entity is its one block.
            _ => Vec::new(),
        },
        Role::Part(wanted) => match Node::decode(cid, block)? {
            Node::File(file) => parts_within(&file, &wanted),
            _ => return Err(Error::Unusable(format!("{cid} is linked as part of a file, but is none"))),
        },
    })
}

fn parts_within(file: &File, wanted: &Range<u64>) -> Vec<(Cid, Role)> {
    let mut end = file.content.size();
    let parts = file.parts.iter().filter_map(|&(cid, size)| {
        let start = end;
        end += size;
        let overlaps = start < wanted.end && wanted.start < end;
        overlaps.then(|| (cid, Role::Part(wanted.start.saturating_sub(start)..wanted.end - start)))
    });
    parts.collect()
}

/// The start of a CAR of version 1.
pub fn header(root: Cid) -> Result<Vec<u8>> {
    let header = CarHeader::new_v1(vec![root]).encode().map_err(std::io::Error::other)?;
    Ok(framed(&header, 0))
}

/// What stands before a block. It is apart from the block, which may be too large for memory.
pub fn section_start(cid: &Cid, block: &Block) -> Vec<u8> {
    framed(&cid.to_bytes(), block.size())
}

fn framed(start: &[u8], more: u64) -> Vec<u8> {
    let mut buffer = unsigned_varint::encode::u64_buffer();
    [unsigned_varint::encode::u64(start.len() as u64 + more, &mut buffer), start].concat()
}
