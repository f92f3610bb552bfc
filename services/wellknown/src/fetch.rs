//! Asks one host for its file.

use std::time::Duration;

use url::Url;
use waypost_formats::wellknown::{self, Listing};
use waypost_outbound::{Client, FetchError, Redirects, Request};

/// The longest that one host is waited for, however it trickles.
pub(crate) const TIME_LIMIT: Duration = Duration::from_secs(15);

/// Why a host gave no listing.
#[derive(Debug)]
pub struct Problem {
    /// Fit to show to anyone: it holds nothing that was fetched.
    pub reason: String,
    /// It looks like an outage rather than an answer, so an earlier consent stands until it lapses.
    pub is_passing: bool,
}

/// Fetches and reads the file at `url`.
pub async fn listing(client: &Client, url: &Url) -> Result<Listing, Problem> {
    let request = Request { redirects: Redirects::SameOrigin, ..Request::new(url.clone(), wellknown::MAX_BYTES) };
    let fetched = tokio::time::timeout(TIME_LIMIT, client.get(request)).await.unwrap_or(Err(FetchError::TimedOut));
    let reply = fetched.map_err(|error| Problem {
        is_passing: matches!(
            error,
            FetchError::Status(408 | 425 | 429 | 500..) | FetchError::TimedOut | FetchError::Connection(_)
        ),
        reason: format!("{url} could not be read: {error}"),
    })?;
    wellknown::read(&reply.body).ok_or_else(|| Problem {
        // It may be a maintenance page.
        is_passing: true,
        reason: format!("{url} is an HTML page, such as an error page sent with status 200, not a list of peer IDs"),
    })
}
