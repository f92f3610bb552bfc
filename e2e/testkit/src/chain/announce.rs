//! The message that tells an indexer of a new head.

use base64::{Engine, engine::general_purpose::STANDARD};
use cid::Cid;
use ipld_core::ipld::Ipld;
use multiaddr::Multiaddr;
use percent_encoding::percent_decode_str;
use serde_json::json;

use super::{Codec, varint, with_length};

const HTTP_PATH: usize = 481;
const OBSOLETE_HTTP_PATH: usize = 0x30_0200;

/// An announce. Nothing signs it, so a test can put anything in it.
#[derive(Clone, Debug)]
pub struct Announce {
    pub head: Cid,
    pub publisher: String,
    /// Multiaddrs without the trailing `/p2p`.
    pub addresses: Vec<String>,
}

impl Announce {
    /// The form that real publishers send.
    pub fn cbor(&self) -> Vec<u8> {
        let addresses = self.binary_addresses().map(Ipld::Bytes).collect();
        Codec::DagCbor.encode(&Ipld::List(vec![self.head.into(), Ipld::List(addresses), Ipld::Bytes(Vec::new())]))
    }

    /// The form that the specification describes.
    pub fn json(&self) -> Vec<u8> {
        let addresses: Vec<_> = self.binary_addresses().map(|address| STANDARD.encode(address)).collect();
        json!({"Cid": {"/": self.head.to_string()}, "Addrs": addresses, "ExtraData": null, "OrigPeer": ""})
            .to_string()
            .into_bytes()
    }

    fn binary_addresses(&self) -> impl Iterator<Item = Vec<u8>> {
        let suffix = binary_multiaddr(&format!("/p2p/{}", self.publisher));
        self.addresses.iter().map(move |address| [binary_multiaddr(address), suffix.clone()].concat())
    }
}

/// Encodes a multiaddr that may end in either of the two path components.
pub(super) fn binary_multiaddr(text: &str) -> Vec<u8> {
    if let Some((start, path)) = text.split_once("/http-path/") {
        let path: Vec<u8> = percent_decode_str(path).collect();
        [binary_multiaddr(start), varint(HTTP_PATH), with_length(&path)].concat()
    } else if let Some((start, path)) = text.split_once("/httpath/") {
        [binary_multiaddr(start), varint(OBSOLETE_HTTP_PATH), with_length(path.as_bytes())].concat()
    } else {
        text.parse::<Multiaddr>().unwrap().to_vec()
    }
}
