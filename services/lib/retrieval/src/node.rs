//! Reads dag-pb and UnixFS. The crates for them cannot bound what a stranger's block makes them do, so this is ours.

use bytes::Bytes;
use ipld_core::serde::ExtractLinks;
use prost::Message;
use waypost_formats::{Cid, block::cid_from_bytes};

use crate::{Block, Error, RAW, Result, error::unusable};

const DAG_PB: u64 = 0x70;
const DAG_CBOR: u64 = 0x71;
const DAG_JSON: u64 = 0x0129;
const MURMUR3: u64 = 0x22;
const MAX_FANOUT: u64 = 1024;
/// More than fit in the largest block, unless their CIDs are nearly empty.
const MAX_LINKS: usize = 65_536;

pub(crate) enum Node {
    File(File),
    Folder(Vec<Link>),
    Shard(Shard),
    Symlink(Bytes),
}

/// A file, or a stretch of one: `content`, then each part with the size that it is said to have.
pub(crate) struct File {
    pub content: Block,
    pub parts: Vec<(Cid, u64)>,
    pub size: u64,
}

pub(crate) struct Link {
    pub name: Bytes,
    pub cid: Cid,
}

/// One node of a sharded folder.
pub(crate) struct Shard {
    /// How many bits of a name's hash choose its slot here.
    pub bits: u32,
    /// By slot number. A link with an empty name leads to another shard.
    pub slots: Vec<(u64, Link)>,
}

#[derive(Message)]
struct PbNode {
    #[prost(bytes = "bytes", optional, tag = 1)]
    data: Option<Bytes>,
    #[prost(bytes = "bytes", repeated, tag = 2)]
    links: Vec<Bytes>,
}

#[derive(Message)]
struct PbLink {
    #[prost(bytes = "bytes", tag = 1)]
    hash: Bytes,
    #[prost(bytes = "bytes", tag = 2)]
    name: Bytes,
}

#[derive(Message)]
struct UnixFs {
    #[prost(int32, optional, tag = 1)]
    kind: Option<i32>,
    #[prost(bytes = "bytes", tag = 2)]
    data: Bytes,
    #[prost(uint64, optional, tag = 3)]
    file_size: Option<u64>,
    #[prost(uint64, repeated, tag = 4)]
    block_sizes: Vec<u64>,
    #[prost(uint64, tag = 5)]
    hash_type: u64,
    #[prost(uint64, tag = 6)]
    fanout: u64,
}

impl Node {
    pub(crate) fn decode(cid: &Cid, block: &Block) -> Result<Self> {
        let (data, links) = match (cid.codec(), block.in_memory()) {
            (RAW, _) => return Ok(Self::File(File { content: block.clone(), parts: Vec::new(), size: block.size() })),
            (DAG_PB, Some(bytes)) => dag_pb(cid, bytes)?,
            (codec, _) => unusable!("{cid} has codec {codec:#x}, so it is no file or folder; ask for it as a CAR"),
        };
        let unixfs = data.and_then(|data| UnixFs::decode(data).ok()).unwrap_or_default();
        match unixfs.kind {
            Some(0 | 2) => file(cid, unixfs, &links).map(Self::File),
            Some(1) => Ok(Self::Folder(links)),
            Some(4) => Ok(Self::Symlink(unixfs.data)),
            Some(5) => shard(cid, &unixfs, links).map(Self::Shard),
            _ => unusable!("{cid} is not a UnixFS file, folder or symlink; ask for it as a CAR"),
        }
    }
}

/// The blocks that a block links to, in order.
pub fn links(cid: &Cid, block: &Block) -> Result<Vec<Cid>> {
    match (cid.codec(), block.in_memory()) {
        (DAG_PB, Some(bytes)) => Ok(dag_pb(cid, bytes)?.1.into_iter().map(|link| link.cid).collect()),
        (DAG_CBOR, Some(bytes)) => match serde_ipld_dagcbor::from_slice::<ExtractLinks<64>>(bytes) {
            Ok(links) => Ok(links.into_vec()),
            Err(_) => unusable!("{cid} is not valid dag-cbor"),
        },
        (DAG_JSON, _) => unusable!("{cid} is dag-json; links are followed only in dag-pb and dag-cbor"),
        _ => Ok(Vec::new()),
    }
}

fn dag_pb(cid: &Cid, bytes: &Bytes) -> Result<(Option<Bytes>, Vec<Link>)> {
    let malformed = || Error::Unusable(format!("{cid} is not valid dag-pb"));
    let node = PbNode::decode(bytes.clone()).map_err(|_| malformed())?;
    if node.links.len() > MAX_LINKS {
        unusable!("{cid} has more links than the limit of {MAX_LINKS}");
    }
    let link = |bytes| {
        let PbLink { hash, name } = PbLink::decode(bytes).ok()?;
        // Copied, so that a waiting link does not keep its whole block in memory.
        Some(Link { cid: cid_from_bytes(&hash).ok()?, name: Bytes::copy_from_slice(&name) })
    };
    Ok((node.data, node.links.into_iter().map(link).collect::<Option<_>>().ok_or_else(malformed)?))
}

fn file(cid: &Cid, unixfs: UnixFs, links: &[Link]) -> Result<File> {
    let sum = unixfs.block_sizes.iter().try_fold(unixfs.data.len() as u64, |sum, size| sum.checked_add(*size));
    let size = sum.filter(|sum| unixfs.file_size.is_none_or(|size| size == *sum));
    let Some(size) = size.filter(|_| unixfs.block_sizes.len() == links.len()) else {
        unusable!("the sizes in the file node {cid} do not add up");
    };
    let parts = links.iter().map(|link| link.cid).zip(unixfs.block_sizes).collect();
    Ok(File { content: Block::Memory(unixfs.data), parts, size })
}

fn shard(cid: &Cid, unixfs: &UnixFs, links: Vec<Link>) -> Result<Shard> {
    let fanout = unixfs.fanout;
    if unixfs.hash_type != MURMUR3 || !fanout.is_power_of_two() || !(8..=MAX_FANOUT).contains(&fanout) {
        unusable!("the sharded folder {cid} must use murmur3 and a fanout that is a power of two up to {MAX_FANOUT}");
    }
    let bits = fanout.ilog2();
    let digits = bits.div_ceil(4) as usize;
    let slot = |Link { name, cid }| {
        let number = u64::from_str_radix(str::from_utf8(name.get(..digits)?).ok()?, 16).ok()?;
        Some((number, Link { name: name.slice(digits..), cid }))
    };
    match links.into_iter().map(slot).collect() {
        Some(slots) => Ok(Shard { bits, slots }),
        None => unusable!("a link of the sharded folder {cid} does not start with its slot number"),
    }
}
