//! Records in the `peer` schema.

use std::ops::Range;

use serde::{Serialize, Serializer, ser::SerializeMap};
use waypost_formats::metadata;
use waypost_proto::{Peer, Record};

use crate::reply::Base64;

/// A peer's offer of some content, over the protocols that its metadata names.
pub(super) struct Offer {
    pub peer_id: String,
    pub addresses: Vec<String>,
    metadata: Vec<u8>,
    /// Each protocol once, and where its segment lies in the metadata.
    segments: Vec<(&'static str, Range<usize>)>,
}

impl Offer {
    pub(super) fn new(Record { peer_id, addresses, metadata, .. }: Record) -> Self {
        let mut segments: Vec<(_, Range<usize>)> = Vec::new();
        let mut start = 0;
        for segment in metadata::segments(&metadata) {
            let end = start + segment.bytes.len();
            if segments.iter().all(|(name, _)| *name != segment.name) {
                segments.push((segment.name, start..end));
            }
            start = end;
        }
        Self { peer_id, addresses, metadata, segments }
    }

    pub(super) fn protocols(&self) -> impl Iterator<Item = &'static str> + Clone {
        self.segments.iter().map(|(name, _)| *name)
    }

    pub(super) fn segments(&self) -> impl Iterator<Item = (&'static str, &[u8])> {
        self.segments.iter().map(|(name, place)| (*name, &self.metadata[place.clone()]))
    }
}

/// As cid.contact does, this gives each protocol's segment under the protocol's name.
impl Serialize for Offer {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut record = begin(serializer, &self.peer_id, &self.addresses, &List(self.protocols()))?;
        for (name, bytes) in self.segments() {
            record.serialize_entry(name, &Base64(bytes))?;
        }
        record.end()
    }
}

/// A peer, apart from any content.
pub(super) struct PeerRecord(pub Peer);

impl Serialize for PeerRecord {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        begin(serializer, &self.0.peer_id, &self.0.addresses, &self.0.protocols)?.end()
    }
}

fn begin<S: Serializer>(
    serializer: S,
    peer_id: &str,
    addresses: &[String],
    protocols: &impl Serialize,
) -> Result<S::SerializeMap, S::Error> {
    let mut record = serializer.serialize_map(None)?;
    record.serialize_entry("Addrs", addresses)?;
    record.serialize_entry("ID", peer_id)?;
    record.serialize_entry("Protocols", protocols)?;
    record.serialize_entry("Schema", "peer")?;
    Ok(record)
}

struct List<I>(I);

impl<I: Iterator<Item = &'static str> + Clone> Serialize for List<I> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.clone())
    }
}
