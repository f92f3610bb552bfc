//! What can go wrong, and what a caller is told.

use tonic::Status;
use waypost_runtime::postgres::{self, Failure};

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Database(#[from] sqlx::Error),
    #[error(transparent)]
    Storage(waypost_storage::Error),
    #[error("the index cannot be brought up to date just now")]
    Stale,
    #[error("the index of an earlier release is being converted, and {0}% is done")]
    Converting(i64),
    #[error("new entries wait until earlier ones have been packed into segments")]
    TailFull,
    #[error("another worker has done the same step")]
    Superseded,
}

impl From<waypost_storage::Error> for Error {
    fn from(error: waypost_storage::Error) -> Self {
        match error {
            waypost_storage::Error::Database(error) => Self::Database(error),
            error => Self::Storage(error),
        }
    }
}

impl Failure for Error {
    fn database(&self) -> Option<&sqlx::Error> {
        match self {
            Self::Database(error) => Some(error),
            _ => None,
        }
    }

    fn into_status(self) -> Status {
        match self {
            Self::Database(error) => postgres::status(error),
            Self::Storage(error) => {
                postgres::warn_of_outage("a segment cannot be read or stored", &error);
                Status::unavailable("the segment store is unavailable")
            }
            Self::Stale | Self::Converting(_) | Self::TailFull | Self::Superseded => {
                Status::unavailable(self.to_string())
            }
        }
    }
}

impl From<Error> for Status {
    fn from(error: Error) -> Self {
        error.into_status()
    }
}
