//! The two ways to list an advertisement's multihashes. Each returns its blocks with the root first.

use std::collections::{BTreeMap, BTreeSet};

use cid::Cid;
use ipld_core::ipld::Ipld;
use sha2::{Digest, Sha256};

use super::{Chain, map};

const BUCKET_SIZE: usize = 3;

/// The two shapes of a HAMT's root block.
#[derive(Clone, Copy, Debug)]
pub enum HamtRoot {
    /// Nodes as lists, as the IPLD specification has them.
    Specification,
    /// Nodes as maps, as Go writes them.
    Go,
}

pub(super) fn write_chunks(chain: &Chain, entries: &[impl AsRef<[u8]>]) -> Vec<Cid> {
    let mut blocks: Vec<Cid> = Vec::new();
    for chunk in entries.chunks(chain.entries_per_chunk).rev() {
        let entries = ("Entries", Ipld::List(chunk.iter().map(|entry| entry.as_ref().into()).collect()));
        let next = blocks.last().map(|next| ("Next", Ipld::Link(*next)));
        blocks.push(chain.store.put_node(chain.entries_codec, &map([entries].into_iter().chain(next))));
    }
    blocks.reverse();
    blocks
}

pub(super) fn write_hamt(chain: &Chain, entries: &[impl AsRef<[u8]>], form: HamtRoot) -> Vec<Cid> {
    let mut blocks = Vec::new();
    let node = hamt_node(chain, entries.iter().map(AsRef::as_ref).collect(), 0, form, &mut blocks);
    let root = map([("hashAlg", 0x12.into()), ("bucketSize", BUCKET_SIZE.into()), ("hamt", node)]);
    blocks.push(chain.store.put_node(chain.entries_codec, &root));
    blocks.reverse();
    blocks
}

/// A node that branches on four bits of each key's hash.
fn hamt_node(chain: &Chain, keys: BTreeSet<&[u8]>, depth: usize, form: HamtRoot, blocks: &mut Vec<Cid>) -> Ipld {
    let mut slots = BTreeMap::<u8, BTreeSet<&[u8]>>::new();
    for key in keys {
        let byte = Sha256::digest(key)[depth / 2];
        slots.entry(if depth.is_multiple_of(2) { byte >> 4 } else { byte & 15 }).or_default().insert(key);
    }
    let bitmap = slots.keys().fold(0u16, |bitmap, slot| bitmap | 1 << slot).to_le_bytes().to_vec();
    let elements = slots.into_values().map(|keys| {
        let (kind, element) = if keys.len() <= BUCKET_SIZE {
            ("Bucket", Ipld::List(keys.into_iter().map(|key| hamt_pair(key, form)).collect()))
        } else {
            let child = hamt_node(chain, keys, depth + 1, HamtRoot::Specification, blocks);
            let child = chain.store.put_node(chain.entries_codec, &child);
            blocks.push(child);
            ("Link__HashMapNode", child.into())
        };
        match form {
            HamtRoot::Specification => element,
            HamtRoot::Go => map([(kind, element)]),
        }
    });
    let elements = Ipld::List(elements.collect());
    match form {
        HamtRoot::Specification => Ipld::List(vec![bitmap.into(), elements]),
        HamtRoot::Go => map([("map", bitmap.into()), ("data", elements)]),
    }
}

fn hamt_pair(key: &[u8], form: HamtRoot) -> Ipld {
    match form {
        HamtRoot::Specification => Ipld::List(vec![key.into(), true.into()]),
        HamtRoot::Go => map([("key", key.into()), ("value", true.into())]),
    }
}
