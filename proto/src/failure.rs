//! Reading what the `p2p` service has fetched.

use crate::{Failure, Fetched, fetched::Outcome};

impl Fetched {
    /// The body, or why the peer gave none.
    pub fn into_result(self) -> Result<Vec<u8>, Failure> {
        match self.outcome {
            Some(Outcome::Body(body)) => Ok(body),
            Some(Outcome::Failure(failure)) => Err(failure),
            None => Err(Failure { reason: "the p2p service gave no outcome".into(), ..Failure::default() }),
        }
    }
}
