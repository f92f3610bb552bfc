//! Why a turn ended early.

pub(super) enum Fault {
    /// The publisher's doing, in words that anyone may see.
    Publisher(String),
    /// Postgres or the verifier failed, which is not held against the publisher.
    Ours(String),
    /// The operator's rules or the size of the database say so.
    Held(&'static str),
    /// The head leads to a part of the chain that is no longer remembered.
    StaleHead(String),
    /// Another worker has the publisher now.
    ClaimLost,
}

impl From<sqlx::Error> for Fault {
    fn from(error: sqlx::Error) -> Self {
        Self::Ours(error.to_string())
    }
}

impl From<tonic::Status> for Fault {
    fn from(status: tonic::Status) -> Self {
        Self::Ours(status.message().to_owned())
    }
}

pub(super) fn still_claimed(committed: bool) -> Result<(), Fault> {
    committed.then_some(()).ok_or(Fault::ClaimLost)
}

impl From<waypost_index::Error> for Fault {
    fn from(error: waypost_index::Error) -> Self {
        Self::Ours(error.to_string())
    }
}
