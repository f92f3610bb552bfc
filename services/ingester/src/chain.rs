//! Follows IPNI advertisement chains.
//!
//! The scheduler claims publishers that are due and gives each a turn. A turn fetches the signed head, walks back to
//! the last known advertisement, and applies what it queued, oldest first. All progress is in Postgres, so a turn can
//! end anywhere and any replica can take the next.

mod apply;
mod availability;
mod batch;
mod budget;
mod endpoint;
mod entries;
mod head;
mod quota;
mod retry;
mod scheduler;
mod source;
mod turn;
mod upkeep;
mod walk;

pub(crate) use availability::Availability;
pub(crate) use budget::Budget;
pub(crate) use scheduler::schedule;
use waypost_formats::address::Address;

/// Why a turn ended early.
enum Fault {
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

fn still_claimed(committed: bool) -> Result<(), Fault> {
    committed.then_some(()).ok_or(Fault::ClaimLost)
}

/// Whether some setting would let one of these be served.
fn has_usable_address(addresses: &[String]) -> bool {
    addresses.iter().any(|address| Address::parse(address).is_ok_and(|address| !address.is_wildcard()))
}
