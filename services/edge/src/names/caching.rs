//! The cache headers of a name record. None of them outlives it.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use axum::http::{HeaderMap, HeaderName, header};
use httpdate::fmt_http_date;
use sha2::{Digest, Sha256};
use waypost_formats::name::Expiry;

/// What Delegated Routing prescribes for a TTL that is absent or 0.
const DEFAULT_TTL: Duration = Duration::from_secs(60);
/// Caches need not count past 31 bits.
const MAX_SECONDS: u64 = i32::MAX as u64;

pub(super) fn entity_tag(record: &[u8]) -> String {
    format!("\"{}\"", hex::encode(&Sha256::digest(record)[..16]))
}

pub(super) fn headers(tag: &str, expiry: Expiry, ttl_nanos: u64, now: SystemTime) -> [(HeaderName, String); 4] {
    let ttl = if ttl_nanos == 0 { DEFAULT_TTL } else { Duration::from_nanos(ttl_nanos) };
    let left = expiry.left(now).unwrap_or_default().as_secs().min(MAX_SECONDS);
    let fresh = ttl.as_secs().min(left);
    // The stale windows begin where freshness ends.
    let control = match left - fresh {
        _ if left == 0 => "no-store".into(),
        stale => format!("public, max-age={fresh}, stale-while-revalidate={stale}, stale-if-error={stale}"),
    };
    [
        (header::CACHE_CONTROL, control),
        (header::ETAG, tag.into()),
        (header::EXPIRES, fmt_http_date(UNIX_EPOCH + expiry.since_epoch())),
        (header::LAST_MODIFIED, fmt_http_date(now)),
    ]
}

/// Whether `If-None-Match` names this tag. Proxies that compress a reply weaken its tag, so weak ones count.
pub(super) fn is_held(request: &HeaderMap, tag: &str) -> bool {
    let lines = request.get_all(header::IF_NONE_MATCH).into_iter().filter_map(|line| line.to_str().ok());
    let mut held = lines.flat_map(|line| line.split(',')).map(str::trim);
    held.any(|held| held == "*" || held.strip_prefix("W/").unwrap_or(held) == tag)
}
