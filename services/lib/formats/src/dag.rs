//! Reads dag-json and dag-cbor alike, as a stream of values and the paths they sit at.
//!
//! No tree is built, so a block costs no memory beyond what its reader keeps, and no allocation per value.

mod walker;

use base64::{
    alphabet,
    engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig},
};
pub(crate) use walker::walk;

use crate::{Cid, Error, Result, error::refuse};

/// dag-json forbids padding, yet production blocks have it.
pub(crate) const BASE64: GeneralPurpose = GeneralPurpose::new(
    &alphabet::STANDARD,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Codec {
    Json,
    Cbor,
}

impl Codec {
    pub(crate) fn of(cid: &Cid) -> Result<Self> {
        match cid.codec() {
            0x0129 => Ok(Self::Json),
            0x71 => Ok(Self::Cbor),
            other => refuse!("{cid} has the codec {other:#x}; only dag-json and dag-cbor can be read"),
        }
    }
}

/// One step of a path from the root of a block.
#[derive(Clone, Copy)]
pub(crate) enum Step {
    Field(&'static str),
    Item(usize),
}

/// What sits at a path. The contents of a list or map follow under longer paths.
pub(crate) enum Value<'a> {
    Null,
    Bool(bool),
    Unsigned(u64),
    Text(&'a str),
    Bytes(&'a [u8]),
    Link(&'a Cid),
    List,
    Map,
    /// Any other number, or a broken link or byte string.
    Other,
}

/// The error for a value of the wrong kind.
fn expected(kind: &str, path: &[Step]) -> Error {
    let steps = path.iter().map(|step| match step {
        Step::Field(name) => format!(".{name}"),
        Step::Item(index) => format!("[{index}]"),
    });
    match steps.collect::<String>().trim_start_matches('.') {
        "" => Error::Invalid(format!("the block must be {kind}")),
        place => Error::Invalid(format!("{place} must be {kind}")),
    }
}

/// Each of these takes a value that must be of one kind, and names its path if it is not.
impl<'a> Value<'a> {
    pub(crate) fn bool(self, path: &[Step]) -> Result<bool> {
        if let Self::Bool(value) = self { Ok(value) } else { Err(expected("true or false", path)) }
    }

    pub(crate) fn unsigned(self, path: &[Step]) -> Result<u64> {
        if let Self::Unsigned(number) = self { Ok(number) } else { Err(expected("a whole number, 0 or more", path)) }
    }

    pub(crate) fn text(self, path: &[Step]) -> Result<&'a str> {
        if let Self::Text(text) = self { Ok(text) } else { Err(expected("a string", path)) }
    }

    pub(crate) fn bytes(self, path: &[Step]) -> Result<&'a [u8]> {
        if let Self::Bytes(bytes) = self { Ok(bytes) } else { Err(expected("bytes", path)) }
    }

    pub(crate) fn link(self, path: &[Step]) -> Result<Cid> {
        if let Self::Link(link) = self { Ok(*link) } else { Err(expected("a link", path)) }
    }

    pub(crate) fn list(self, path: &[Step]) -> Result<()> {
        if let Self::List = self { Ok(()) } else { Err(expected("a list", path)) }
    }

    pub(crate) fn map(self, path: &[Step]) -> Result<()> {
        if let Self::Map = self { Ok(()) } else { Err(expected("a map", path)) }
    }
}
