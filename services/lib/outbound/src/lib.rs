//! The one HTTP client through which Waypost fetches.
//!
//! Strangers choose the URLs, so every connection is judged by the IP address it would reach, and every fetch is
//! capped in bytes, time and concurrency.

#![warn(missing_docs)]

mod body;
mod client;
mod connections;
mod error;
mod guard;
mod origins;
mod roots;
mod tls;

use std::{path::PathBuf, time::Duration};

pub use body::Body;
use bytes::Bytes;
pub use client::{Client, MAX_FETCH_TIME, MAX_REDIRECTS};
pub use error::{FetchError, Refusal, SetupError};
pub use origins::MAX_FETCHES_PER_ORIGIN;
use url::Url;

/// The most that `--fetch-timeout` takes.
pub const MAX_SILENCE: Duration = Duration::from_mins(10);

/// How to fetch.
#[derive(Clone, Debug, clap::Args)]
#[group(id = "outbound")]
#[command(next_help_heading = "Fetching")]
pub struct Config {
    /// A file of certificates, in PEM or DER, to trust besides the system's; may be repeated
    #[arg(long, env = "WAYPOST_EXTRA_CA", value_name = "FILE", value_delimiter = ',')]
    pub extra_ca: Vec<PathBuf>,

    /// How long a host may stay silent before a fetch from it fails
    #[arg(long, env = "WAYPOST_FETCH_TIMEOUT", value_name = "DURATION", default_value = "10s", value_parser = timeout)]
    pub fetch_timeout: Duration,
}

impl Default for Config {
    fn default() -> Self {
        Self { extra_ca: Vec::new(), fetch_timeout: Duration::from_secs(10) }
    }
}

fn timeout(text: &str) -> Result<Duration, String> {
    let timeout = humantime::parse_duration(text.trim()).ok();
    let usable = timeout.filter(|timeout| !timeout.is_zero() && *timeout <= MAX_SILENCE);
    usable.ok_or_else(|| {
        format!("expected a duration such as 500ms or 10s, of at most {}", humantime::format_duration(MAX_SILENCE))
    })
}

/// One GET.
#[derive(Clone, Debug)]
pub struct Request {
    /// An `http` or `https` URL.
    pub url: Url,
    /// Sent on every hop.
    pub headers: Vec<(&'static str, &'static str)>,
    /// The largest body to accept, after inflating.
    pub max_bytes: usize,
    /// Where a redirect may lead.
    pub redirects: Redirects,
    /// How long the host may stay silent once it is connected, instead of `--fetch-timeout`.
    pub patience: Option<Duration>,
}

impl Request {
    /// A request with no headers of its own, which follows redirects to any origin.
    pub fn new(url: Url, max_bytes: usize) -> Self {
        Self { url, headers: Vec::new(), max_bytes, redirects: Redirects::AnyOrigin, patience: None }
    }
}

/// Where a redirect may lead. The guard judges each hop in either case.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Redirects {
    /// For content that is verified by its hash or signature.
    AnyOrigin,
    /// For an answer that only the origin asked may give.
    SameOrigin,
}

/// A complete reply with status 200.
#[derive(Clone, Debug)]
pub struct Response {
    /// Inflated, if it came in gzip.
    pub body: Bytes,
    /// The `Content-Type` header, if it is there and is ASCII.
    pub content_type: Option<String>,
}
