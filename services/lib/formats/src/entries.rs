//! The blocks that list an advertisement's multihashes: chains of chunks, and HAMTs.

use crate::{
    Cid, Result,
    dag::{
        self, Codec,
        Step::{self, Field, Item},
        Value,
    },
    error::{push_within, refuse},
};

/// The most links in one block: a full HAMT node with a bit width of 16.
pub const MAX_LINKS: usize = 65_536;

const FIELDS: &[&str] = &["Entries", "Next", "hamt", "map", "data", "Link__HashMapNode", "Bucket", "key"];

/// Reads an EntryChunk, a HAMT root or a HAMT node, calls `each` for every entry, and returns the links to fetch next.
///
/// An entry that is not bytes is handed over as an empty slice. Entries are handed over as they are met, so some may
/// precede an error.
pub fn read(cid: &Cid, data: &[u8], mut each: impl FnMut(&[u8])) -> Result<Vec<Cid>> {
    let mut links = Vec::new();
    let (mut is_chunk, mut has_bitmap, mut has_elements) = (false, false, false);
    dag::walk(Codec::of(cid)?, data, FIELDS, |path, value| {
        match (Part::at(path), value) {
            (Part::Entry, Value::Bytes(entry)) => each(entry),
            (Part::Entry, _) => each(&[]),
            (Part::Entries, value) => is_chunk = value.list(path).map(|()| true)?,
            (Part::Bitmap, Value::Bytes(_)) => has_bitmap = true,
            (Part::Elements, Value::List) => has_elements = true,
            (Part::Next, Value::Null) | (Part::Element, Value::List | Value::Map) => {}
            (Part::Next | Part::Element | Part::Child, value) => {
                push_within(&mut links, value.link(path)?, "links in one entries block", MAX_LINKS)?;
            }
            (Part::Bitmap | Part::Elements | Part::Other, _) => {}
        }
        Ok(())
    })?;
    if !(is_chunk || has_bitmap && has_elements) {
        refuse!("the block {cid} is neither an EntryChunk nor part of a HAMT");
    }
    Ok(links)
}

enum Part {
    Entries,
    Entry,
    Next,
    Bitmap,
    Elements,
    /// A link to a child, or a bucket, or Go's wrapper around either.
    Element,
    Child,
    Other,
}

impl Part {
    #[inline]
    fn at(path: &[Step]) -> Self {
        match path {
            [Field("Entries"), Item(_)] => Self::Entry,
            [Field("Entries")] => Self::Entries,
            [Field("Next")] => Self::Next,
            [Field("hamt"), node @ ..] | node => Self::in_hamt_node(node),
        }
    }

    /// The IPLD specification writes nodes and pairs as lists; in a root block, Go writes them as maps.
    fn in_hamt_node(path: &[Step]) -> Self {
        match path {
            [Item(0) | Field("map")] => Self::Bitmap,
            [Item(1) | Field("data")] => Self::Elements,
            [Item(1) | Field("data"), Item(_), element @ ..] => match element {
                [] => Self::Element,
                [Field("Link__HashMapNode")] => Self::Child,
                [Item(_), Item(0)] | [Field("Bucket"), Item(_), Item(0) | Field("key")] => Self::Entry,
                _ => Self::Other,
            },
            _ => Self::Other,
        }
    }
}
