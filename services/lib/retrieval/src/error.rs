//! Why content could not be had.

use std::io;

use waypost_formats::Cid;

/// The result of retrieving something.
pub type Result<T> = std::result::Result<T, Error>;

/// A failure. Its text is safe to show, whatever the content held.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// No provider gave a block.
    #[error("{0}")]
    Unavailable(String),
    /// A path leads nowhere, or a local source lacks a block.
    #[error("{0}")]
    NotFound(String),
    /// The blocks are the right ones, but what they say is malformed, unsafe or over a limit.
    #[error("{0}")]
    Unusable(String),
    /// A block is on a denylist.
    #[error("{0} is on this server's denylist")]
    Denied(Cid),
    /// The time allowed has passed.
    #[error("the content did not arrive in the time allowed")]
    TimedOut,
    /// Writing failed.
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// Returns early with [`Error::Unusable`].
macro_rules! unusable {
    ($($message:tt)+) => {
        return Err($crate::Error::Unusable(format!($($message)+)))
    };
}
pub(crate) use unusable;

/// A name from the content, safe to put in a message.
pub(crate) fn quote(name: impl AsRef<[u8]>) -> String {
    format!("\"{}\"", waypost_formats::text::excerpt(&String::from_utf8_lossy(name.as_ref()), 200))
}
