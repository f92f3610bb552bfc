//! Why a peer gave no answer.

use std::io;

/// A failed exchange. Its text holds nothing that the peer sent, and no address that a name resolved to.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// No connection could be made, or it broke.
    #[error("{0}")]
    Connection(&'static str),
    /// The peer is there, but speaks none of the protocols asked for.
    #[error("the peer does not speak the protocol")]
    Unsupported,
    /// The peer says that it does not have what was asked for.
    #[error("the peer does not have it")]
    Missing,
    /// The reply is over this many bytes.
    #[error("the reply is larger than the limit of {0} bytes")]
    TooLarge(usize),
    /// The peer stayed silent for too long.
    #[error("timed out waiting for the peer")]
    TimedOut,
}

impl Error {
    /// For a reply that stops short or makes no sense.
    pub const BROKEN: Self = Self::Connection("the peer's reply was cut short, or cannot be read");
    pub(crate) const CLOSED: Self = Self::Connection("the connection was closed");
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        tracing::debug!(%error, "a libp2p stream failed");
        Self::BROKEN
    }
}

impl From<tokio::time::error::Elapsed> for Error {
    fn from(_: tokio::time::error::Elapsed) -> Self {
        Self::TimedOut
    }
}
