//! What the handlers of requests share.

use std::time::Duration;

use tonic::Status;
use waypost_formats::peer;

/// How long a request waits for a statement that touches a few rows.
pub(crate) const DATABASE_PATIENCE: Duration = Duration::from_secs(4);

pub(crate) fn canonical_peer(text: &str) -> Result<String, Status> {
    Ok(peer::parse(text.trim()).map_err(malformed)?.to_base58())
}

pub(crate) fn malformed(error: impl ToString) -> Status {
    Status::invalid_argument(error.to_string())
}
