//! dag-json and dag-cbor, as Go writes them.

use std::fmt::Write;

use base64::{
    Engine,
    engine::{
        GeneralPurpose,
        general_purpose::{STANDARD, STANDARD_NO_PAD},
    },
};
use ipld_core::ipld::Ipld;

/// How a block is encoded.
#[derive(Clone, Copy, Debug)]
pub enum Codec {
    DagJson,
    /// With padded base64, as some publishers write it.
    PaddedDagJson,
    DagCbor,
}

impl Codec {
    pub(super) fn code(self) -> u64 {
        match self {
            Self::DagJson | Self::PaddedDagJson => 0x0129,
            Self::DagCbor => 0x71,
        }
    }

    /// The bytes of a block.
    pub fn encode(self, node: &Ipld) -> Vec<u8> {
        let base64 = match self {
            Self::DagCbor => return serde_ipld_dagcbor::to_vec(node).unwrap(),
            Self::DagJson => &STANDARD_NO_PAD,
            Self::PaddedDagJson => &STANDARD,
        };
        let mut json = String::new();
        write_json(node, base64, &mut json);
        json.shrink_to_fit();
        json.into_bytes()
    }
}

/// An IPLD map.
pub fn map<'a>(fields: impl IntoIterator<Item = (&'a str, Ipld)>) -> Ipld {
    Ipld::Map(fields.into_iter().map(|(name, value)| (name.to_owned(), value)).collect())
}

fn write_json(node: &Ipld, base64: &GeneralPurpose, json: &mut String) {
    match node {
        Ipld::Null => json.push_str("null"),
        Ipld::Bool(value) => write!(json, "{value}").unwrap(),
        Ipld::Integer(value) => write!(json, "{value}").unwrap(),
        Ipld::Float(value) => write!(json, "{value}").unwrap(),
        Ipld::String(text) => json.push_str(&serde_json::to_string(text).unwrap()),
        Ipld::Link(cid) => write!(json, r#"{{"/":"{cid}"}}"#).unwrap(),
        Ipld::Bytes(bytes) => {
            json.push_str(r#"{"/":{"bytes":""#);
            base64.encode_string(bytes, json);
            json.push_str(r#""}}"#);
        }
        Ipld::List(items) => {
            json.push('[');
            for (position, item) in items.iter().enumerate() {
                json.push_str(if position == 0 { "" } else { "," });
                write_json(item, base64, json);
            }
            json.push(']');
        }
        Ipld::Map(fields) => {
            json.push('{');
            for (position, (name, value)) in fields.iter().enumerate() {
                json.push_str(if position == 0 { "" } else { "," });
                write!(json, "{}:", serde_json::to_string(name).unwrap()).unwrap();
                write_json(value, base64, json);
            }
            json.push('}');
        }
    }
}
