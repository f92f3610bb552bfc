//! The one error type of this crate.

use std::fmt::Display;

use crate::{MAX_NESTING, text::excerpt};

/// The result of parsing or checking something that a stranger sent.
pub type Result<T> = std::result::Result<T, Error>;

/// Why an input was refused, in words fit for its sender. The text is short and holds no control characters.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// The input is malformed, or its hash or signature does not hold.
    #[error("{0}")]
    Invalid(String),
    /// A value has too many bytes.
    #[error("{what} is longer than the limit of {limit} bytes")]
    TooLong {
        /// The value, such as "ContextID".
        what: &'static str,
        /// The most bytes allowed.
        limit: usize,
    },
    /// A list has too many items.
    #[error("there are more {what} than the limit of {limit}")]
    TooMany {
        /// The items, such as "addresses".
        what: &'static str,
        /// The most items allowed.
        limit: usize,
    },
    /// Lists and maps nest deeper than [`MAX_NESTING`].
    #[error("lists and maps nest deeper than the limit of {MAX_NESTING} levels")]
    TooDeep,
    /// A multiaddr uses a protocol that not every IPFS client knows.
    #[error("the multiaddr protocol {0} is not one that IPFS clients know")]
    UnknownProtocol(String),
}

/// Returns early with [`Error::Invalid`].
macro_rules! refuse {
    ($($message:tt)+) => {
        return Err($crate::Error::Invalid(format!($($message)+)))
    };
}
pub(crate) use refuse;

impl Error {
    /// Wraps a library's error, which may repeat any amount of the input.
    pub(crate) fn because(problem: impl Display, cause: impl Display) -> Self {
        Self::Invalid(format!("{problem}: {}", excerpt(&cause.to_string(), 140)))
    }

    pub(crate) fn missing(field: &str) -> Self {
        Self::Invalid(format!("the field {field} is missing"))
    }
}

/// A piece of the input, safe to put in a message.
pub(crate) fn quote(input: &str) -> String {
    format!("\"{}\"", excerpt(input, 100))
}

pub(crate) fn check_length(what: &'static str, length: usize, limit: usize) -> Result<()> {
    if length > limit { Err(Error::TooLong { what, limit }) } else { Ok(()) }
}

pub(crate) fn push_within<T>(list: &mut Vec<T>, item: T, what: &'static str, limit: usize) -> Result<()> {
    if list.len() >= limit {
        return Err(Error::TooMany { what, limit });
    }
    list.push(item);
    Ok(())
}
