//! The `Metadata` of an advertisement: a run of segments, one for each way to retrieve the content.

use std::iter;

use serde::de::IgnoredAny;

/// The metadata of content served over Bitswap.
pub const BITSWAP: &[u8] = &[0x80, 0x12];
/// The metadata of content served by a trustless HTTP gateway.
pub const GATEWAY_HTTP: &[u8] = &[0xa0, 0x12, 0x00];

/// One retrieval protocol and its parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Segment<'a> {
    /// The multicodec name, such as `transport-bitswap`.
    pub name: &'static str,
    /// The whole segment, its code included.
    pub bytes: &'a [u8],
}

/// The segments up to the first that is not understood. They have no common framing, so none can be skipped.
pub fn segments(mut metadata: &[u8]) -> impl Iterator<Item = Segment<'_>> {
    iter::from_fn(move || {
        let (name, rest) = first_segment(metadata)?;
        let bytes = &metadata[..metadata.len() - rest.len()];
        metadata = rest;
        Some(Segment { name, bytes })
    })
}

/// The name of each protocol on offer, once.
pub fn protocol_names(metadata: &[u8]) -> Vec<String> {
    let mut names = Vec::<String>::new();
    for segment in segments(metadata) {
        if !names.iter().any(|name| name == segment.name) {
            names.push(segment.name.to_owned());
        }
    }
    names
}

/// The name of the first segment, and the bytes after it.
fn first_segment(metadata: &[u8]) -> Option<(&'static str, &[u8])> {
    let (code, mut rest) = unsigned_varint::decode::u64(metadata).ok()?;
    // Go writes a zero length after the HTTP codes, and other publishers leave it out.
    let after_zero = rest.strip_prefix(&[0]).unwrap_or(rest);
    match (code, rest.first()) {
        (0x0900, _) => Some(("transport-bitswap", rest)),
        (0x0910, Some(0xa0..=0xbb)) => {
            // One CBOR map follows. Reading it is the only way to find its end.
            serde_ipld_dagcbor::de::from_reader_once::<IgnoredAny, _>(&mut rest).ok()?;
            Some(("transport-graphsync-filecoinv1", rest))
        }
        (0x0920, _) => Some(("transport-ipfs-gateway-http", after_zero)),
        (0x0930, _) => Some(("transport-filecoin-piece-http", after_zero)),
        _ => None,
    }
}
