//! Why a fetch failed, in words that are safe to show to the stranger who asked for it.

use std::{error::Error, io, iter, path::PathBuf};

use rustls::CertificateError;

use crate::MAX_REDIRECTS;

/// A failed fetch. Its text holds nothing that was fetched, and no address that a name resolved to.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum FetchError {
    /// The final status was not 200.
    #[error("the server answered HTTP {0}")]
    Status(u16),
    /// The body, after inflating, is over the request's limit.
    #[error("the reply is larger than the limit of {limit} bytes")]
    TooLarge {
        /// The request's `max_bytes`.
        limit: usize,
    },
    /// The guard did not allow the fetch, or one of its redirects.
    #[error(transparent)]
    Refused(#[from] Refusal),
    /// The host stayed silent for too long, or the whole fetch took too long.
    #[error("timed out waiting for the server")]
    TimedOut,
    /// The name, the connection, TLS or HTTP failed.
    #[error("{0}")]
    Connection(String),
}

/// What the guard objected to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    /// The host is, or resolves only to, addresses outside the permitted networks.
    #[error("the host is not a public address; the operator can allow it with --allow-net")]
    NotPublic,
    /// The URL has another scheme, or a redirect's `Location` is no URL.
    #[error("only http and https URLs are fetched")]
    NotHttp,
    /// See [`crate::Redirects::SameOrigin`].
    #[error("the server redirected to another origin, but must answer this itself")]
    OtherOrigin,
    /// See [`MAX_REDIRECTS`].
    #[error("there were more redirects than the limit of {MAX_REDIRECTS}")]
    TooManyRedirects,
}

/// Why a client could not be made.
#[derive(Debug, thiserror::Error)]
pub enum SetupError {
    /// A file given to `--extra-ca` is of no use.
    #[error("--extra-ca {}: {problem}", path.display())]
    ExtraCa {
        /// The file.
        path: PathBuf,
        /// What is wrong with it.
        problem: String,
    },
    /// The TLS library refused its settings.
    #[error("cannot set up TLS for fetching")]
    Tls(#[from] rustls::Error),
    /// The HTTP library refused its settings.
    #[error("cannot set up the HTTP client")]
    Http(#[from] reqwest::Error),
}

impl FetchError {
    /// Picks fixed words for a library's error, whose own text may name internal hosts. The operator's log gets it all.
    pub(crate) fn describe(error: reqwest::Error) -> Self {
        tracing::debug!(?error, "a fetch failed");
        if error.is_timeout() {
            return Self::TimedOut;
        }
        causes(&error).find_map(recognise).unwrap_or_else(|| {
            Self::connection(if error.is_connect() {
                "the connection could not be made"
            } else {
                "the reply was cut short, or is not valid HTTP or gzip"
            })
        })
    }

    pub(crate) fn connection(problem: &str) -> Self {
        Self::Connection(problem.to_owned())
    }
}

/// Unlike `source` alone, this also looks inside I/O errors, where TLS errors travel.
fn causes<'a>(error: &'a (dyn Error + 'static)) -> impl Iterator<Item = &'a (dyn Error + 'static)> {
    iter::successors(Some(error), |&error| match error.downcast_ref::<io::Error>().and_then(io::Error::get_ref) {
        Some(inner) => Some(inner),
        None => error.source(),
    })
}

fn recognise(cause: &(dyn Error + 'static)) -> Option<FetchError> {
    if let Some(ours) = cause.downcast_ref::<FetchError>() {
        return Some(ours.clone());
    }
    if let Some(error) = cause.downcast_ref::<rustls::Error>() {
        return Some(FetchError::connection(tls_problem(error)));
    }
    match cause.downcast_ref::<io::Error>()?.kind() {
        io::ErrorKind::TimedOut => Some(FetchError::TimedOut),
        io::ErrorKind::ConnectionRefused => Some(FetchError::connection("connection refused")),
        io::ErrorKind::ConnectionReset => Some(FetchError::connection("connection reset by the server")),
        io::ErrorKind::HostUnreachable | io::ErrorKind::NetworkUnreachable => {
            Some(FetchError::connection("no route to the host"))
        }
        _ => None,
    }
}

fn tls_problem(error: &rustls::Error) -> &'static str {
    use CertificateError::{Expired, ExpiredContext, NotValidForName, NotValidForNameContext};
    match error {
        rustls::Error::InvalidCertificate(Expired | ExpiredContext { .. }) => "certificate expired",
        rustls::Error::InvalidCertificate(NotValidForName | NotValidForNameContext { .. }) => {
            "certificate not valid for this host name"
        }
        rustls::Error::InvalidCertificate(_) => {
            "certificate not trusted; the operator can add its issuer with --extra-ca"
        }
        _ => "the TLS handshake failed; check that this port speaks HTTPS",
    }
}
