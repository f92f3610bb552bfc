//! Follows a path through folders.

use waypost_formats::Cid;

use crate::{
    Block, Error, MAX_DEPTH, Result, Source, Want,
    error::{quote, unusable},
    node::Node,
};

/// Where a walk along a path has got to.
pub(crate) struct Resolver {
    pub at: Cid,
    /// The names yet to follow, last first.
    names: Vec<String>,
    /// How much of the next name's hash the shards so far have used.
    used_bits: u32,
}

impl Resolver {
    pub(crate) fn new(root: Cid, path: &[String]) -> Result<Self> {
        if path.len() > MAX_DEPTH {
            unusable!("the path has more names than the limit of {MAX_DEPTH}");
        }
        Ok(Self { at: root, names: path.iter().rev().cloned().collect(), used_bits: 0 })
    }

    /// Passes one block, and returns it. None once `at` is what the path names.
    pub(crate) async fn step(&mut self, source: &mut impl Source) -> Result<Option<(Cid, Block)>> {
        let (cid, Some(name)) = (self.at, self.names.last()) else { return Ok(None) };
        let block = source.block(Want::only(cid)).await?;
        let missing = || Error::NotFound(format!("there is no {} in the folder; check the link's path", quote(name)));
        let link = match Node::decode(&cid, &block)? {
            Node::Folder(links) if self.used_bits == 0 => links.into_iter().find(|link| link.name == name.as_bytes()),
            Node::Shard(shard) if self.used_bits + shard.bits <= u64::BITS => {
                let hash = murmur3::murmur3_x64_128_of_slice(name.as_bytes(), 0) as u64;
                let wanted = (hash << self.used_bits) >> (u64::BITS - shard.bits);
                self.used_bits += shard.bits;
                let link = shard.slots.into_iter().find_map(|(slot, link)| (slot == wanted).then_some(link));
                link.filter(|link| link.name.is_empty() || link.name == name.as_bytes())
            }
            _ if self.used_bits > 0 => unusable!("the sharded folder above {cid} is malformed"),
            _ => return Err(Error::NotFound(format!("the path before {} is not a folder", quote(name)))),
        };
        let link = link.ok_or_else(missing)?;
        self.at = link.cid;
        if !link.name.is_empty() {
            self.names.pop();
            self.used_bits = 0;
        }
        Ok(Some((cid, block)))
    }
}
