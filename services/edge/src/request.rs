//! Reading a request: the key in its path, what it accepts, and its body.

use std::{borrow::Cow, sync::Arc, time::Duration};

use axum::{
    body::BodyDataStream,
    extract::Request,
    http::{
        HeaderMap, HeaderName, StatusCode, Uri,
        header::{ACCEPT, ACCEPT_ENCODING, CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE, EXPECT},
    },
};
use futures::StreamExt;
use percent_encoding::percent_decode_str;
use tokio::time::{Instant, timeout, timeout_at};

use crate::{
    error::{Error, Result},
    gate::Upload,
    reply::{JSON, NDJSON},
};

const BODY_SILENCE_LIMIT: Duration = Duration::from_secs(10);
const BODY_TIME_LIMIT: Duration = Duration::from_secs(60);
const DISCARD_TIME_LIMIT: Duration = Duration::from_secs(2);

/// The last segment of the path, which is where lookups have their key.
pub(crate) fn key(uri: &Uri) -> Cow<'_, str> {
    let segment = uri.path().trim_end_matches('/').rsplit('/').next().unwrap_or_default();
    percent_decode_str(segment).decode_utf8_lossy()
}

/// The first query parameter with this name.
pub(crate) fn query(uri: &Uri, name: &str) -> Option<String> {
    url::form_urlencoded::parse(uri.query()?.as_bytes())
        .find(|(key, _)| key == name)
        .map(|(_, value)| value.into_owned())
}

/// What a client can read.
#[derive(Clone, Copy)]
pub(crate) struct Accepts {
    /// It named NDJSON, and did not rank JSON above it.
    pub prefers_ndjson: bool,
    /// It named JSON or a wildcard, or asked for nothing in particular.
    pub json: bool,
    pub gzip: bool,
}

impl Accepts {
    pub(crate) fn of(headers: &HeaderMap) -> Self {
        let (mut json, mut ndjson, mut wildcard, mut other) = (0.0, 0.0, false, false);
        for (media_type, weight) in weighted(headers, ACCEPT).filter(|(_, weight)| *weight > 0.0) {
            match media_type {
                _ if media_type.eq_ignore_ascii_case(JSON) => json = weight,
                _ if media_type.eq_ignore_ascii_case(NDJSON) => ndjson = weight,
                _ if media_type == "*/*" || media_type.eq_ignore_ascii_case("application/*") => wildcard = true,
                _ => other = true,
            }
        }
        Self {
            prefers_ndjson: ndjson > 0.0 && ndjson >= json,
            json: json > 0.0 || wildcard || !(other || ndjson > 0.0),
            gzip: weighted(headers, ACCEPT_ENCODING)
                .any(|(name, weight)| name.eq_ignore_ascii_case("gzip") && weight > 0.0),
        }
    }
}

/// Whether the client can read this `application/…` type. The most exact range that covers it decides.
pub(crate) fn accepts(headers: &HeaderMap, media_type: &str) -> bool {
    let weight_of = |range: &str| weighted(headers, ACCEPT).find(|(name, _)| name.eq_ignore_ascii_case(range));
    match [media_type, "application/*", "*/*"].into_iter().find_map(weight_of) {
        Some((_, weight)) => weight > 0.0,
        None => weighted(headers, ACCEPT).next().is_none(),
    }
}

/// Whether the body is said to be of this type, with any parameters.
pub(crate) fn is_labelled(headers: &HeaderMap, media_type: &str) -> bool {
    weighted(headers, CONTENT_TYPE).any(|(name, _)| name.eq_ignore_ascii_case(media_type))
}

/// The items of a list header, each with its q-value.
fn weighted(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = (&str, f32)> {
    let items =
        headers.get_all(name).into_iter().filter_map(|line| line.to_str().ok()).flat_map(|line| line.split(','));
    items.filter_map(|item| {
        let mut parts = item.split(';').map(str::trim);
        let name = parts.next().filter(|name| !name.is_empty())?;
        let weight = parts.find_map(|part| part.strip_prefix(['q', 'Q'])?.strip_prefix('=')?.parse().ok());
        Some((name, weight.unwrap_or(1.0)))
    })
}

/// The whole body, if it has at most `limit` bytes, arrives in time and there is memory for it.
pub(crate) async fn body(request: Request, limit: usize) -> Result<Vec<u8>> {
    let (head, body) = request.into_parts();
    let mut chunks = body.into_data_stream();
    let declared = head.headers.get(CONTENT_LENGTH).and_then(|length| length.to_str().ok()?.parse::<u64>().ok());
    if declared.is_some_and(|length| length > limit as u64) {
        // A client that waits for 100 Continue has sent nothing, and reading would invite it to.
        if !head.headers.contains_key(EXPECT) {
            discard(chunks);
        }
        return Err(too_large(limit));
    }
    if head.headers.get(CONTENT_ENCODING).is_some_and(|encoding| encoding != "identity") {
        return Err(Error::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, "send the body without a Content-Encoding"));
    }

    let deadline = Instant::now() + BODY_TIME_LIMIT;
    let upload = head.extensions.get::<Arc<Upload>>();
    let mut bytes = Vec::new();
    loop {
        let next = timeout_at(deadline.min(Instant::now() + BODY_SILENCE_LIMIT), chunks.next());
        match next.await.map_err(|_| too_slow())? {
            None => return Ok(bytes),
            Some(Ok(chunk)) => {
                let room = match bytes.len() + chunk.len() {
                    length if length > limit => Err(too_large(limit)),
                    length => upload.map_or(Ok(()), |upload| upload.grow_to(length)),
                };
                if let Err(refusal) = room {
                    discard(chunks);
                    return Err(refusal);
                }
                bytes.extend_from_slice(&chunk);
            }
            Some(Err(_)) => return Err(Error::bad_request("the body was cut short")),
        }
    }
}

/// Closing a connection with unread input resets it, and a client still writing would never see the refusal.
fn discard(chunks: BodyDataStream) {
    let rest = chunks.take_while(|chunk| std::future::ready(chunk.is_ok()));
    tokio::spawn(timeout(DISCARD_TIME_LIMIT, rest.count()));
}

fn too_large(limit: usize) -> Error {
    let rounded = if limit < 1 << 20 { format!("{} KiB", limit >> 10) } else { format!("{} MiB", limit >> 20) };
    let message = format!("the body is larger than the limit of {rounded} ({limit} bytes)");
    Error::new(StatusCode::PAYLOAD_TOO_LARGE, message)
}

fn too_slow() -> Error {
    let message = format!("the body must arrive within {BODY_TIME_LIMIT:?}, with no pause over {BODY_SILENCE_LIMIT:?}");
    Error::new(StatusCode::REQUEST_TIMEOUT, message)
}
