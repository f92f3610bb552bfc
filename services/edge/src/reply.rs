//! Writing a reply: whole or streamed, plain or in gzip.

use std::{
    io::{self, Write},
    mem,
    time::SystemTime,
};

use axum::{
    body::Body,
    http::{HeaderMap, HeaderValue, header},
    response::Response,
};
use base64::{display::Base64Display, engine::general_purpose::STANDARD};
use flate2::{Compression, write::GzEncoder};
use futures::{TryStreamExt, stream};
use serde::{Serialize, Serializer};

use crate::{error::Result, lookup::Batches};

pub(crate) const JSON: &str = "application/json";
pub(crate) const NDJSON: &str = "application/x-ndjson";

/// A smaller body fits in one packet as it is.
const MIN_GZIP_BYTES: usize = 1024;
/// Room for every header of a reply, so that the map never grows.
const HEADER_CAPACITY: usize = 12;

/// How long a reply may be cached. The times are someguy's.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Freshness {
    Results,
    /// Short, since the content may be published at any moment.
    NoResults,
    Never,
}

impl Freshness {
    pub(crate) fn of<T>(results: &[T]) -> Self {
        if results.is_empty() { Self::NoResults } else { Self::Results }
    }

    pub(crate) fn header(self) -> HeaderValue {
        match self {
            Self::Results => {
                const { HeaderValue::from_static("public, max-age=300, stale-while-revalidate=600, stale-if-error=172800") }
            }
            Self::NoResults => {
                const { HeaderValue::from_static("public, max-age=15, stale-while-revalidate=60, stale-if-error=3600") }
            }
            Self::Never => const { HeaderValue::from_static("no-store") },
        }
    }
}

/// What surrounds the items of a list.
pub(crate) enum Framing {
    /// NDJSON.
    Lines,
    /// A JSON array inside some wrapper. The brackets are part of `open` and `close`.
    Array { open: String, close: &'static str },
}

impl Framing {
    fn open(&self) -> Vec<u8> {
        let mut text = Vec::with_capacity(512);
        if let Self::Array { open, .. } = self {
            text.extend(open.as_bytes());
        }
        text
    }

    fn write(&self, text: &mut Vec<u8>, items: &[impl Serialize], follows_others: bool) -> io::Result<()> {
        for (index, item) in items.iter().enumerate() {
            if matches!(self, Self::Array { .. }) && (follows_others || index > 0) {
                text.push(b',');
            }
            serde_json::to_writer(&mut *text, item)?;
            if matches!(self, Self::Lines) {
                text.push(b'\n');
            }
        }
        Ok(())
    }

    fn close(&self) -> &'static [u8] {
        match self {
            Self::Lines => b"",
            Self::Array { close, .. } => close.as_bytes(),
        }
    }
}

/// A 200 reply, less its body.
pub(crate) struct Reply {
    pub content_type: &'static str,
    pub freshness: Freshness,
    /// Whether the client accepts gzip.
    pub gzip: bool,
}

impl Reply {
    pub(crate) fn json(self, value: &impl Serialize) -> Result {
        self.whole(serde_json::to_vec(value)?)
    }

    /// Sends the items at hand at once, and each later batch as soon as it arrives and the client has room for it.
    pub(crate) fn list<T: Serialize + 'static>(
        self,
        framing: Framing,
        first: Vec<T>,
        rest: Option<Batches<T>>,
    ) -> Result {
        let mut text = framing.open();
        framing.write(&mut text, &first, false)?;
        let Some(rest) = rest else {
            text.extend(framing.close());
            return self.whole(text);
        };
        let encoder = self.gzip.then(encoder);
        let list = StreamedList { framing, unsent: text, has_items: !first.is_empty(), rest: Some(rest), encoder };
        let chunks = stream::try_unfold(list, async |mut list| {
            io::Result::Ok(list.next_chunk().await?.map(|chunk| (chunk, list)))
        });
        Ok(self.respond(Body::from_stream(chunks), self.gzip))
    }

    fn whole(self, text: Vec<u8>) -> Result {
        if !self.gzip || text.len() < MIN_GZIP_BYTES {
            return Ok(self.respond(text.into(), false));
        }
        let mut encoder = encoder();
        encoder.write_all(&text)?;
        Ok(self.respond(encoder.finish()?.into(), true))
    }

    fn respond(&self, body: Body, is_gzip: bool) -> Response {
        let mut response = with_room_for_headers(body);
        let headers = response.headers_mut();
        headers.insert(header::CONTENT_TYPE, HeaderValue::from_static(self.content_type));
        headers.insert(header::CACHE_CONTROL, self.freshness.header());
        headers.insert(header::VARY, const { HeaderValue::from_static("Accept, Accept-Encoding") });
        if self.freshness != Freshness::Never
            && let Ok(now) = httpdate::fmt_http_date(SystemTime::now()).try_into()
        {
            headers.insert(header::LAST_MODIFIED, now);
        }
        if is_gzip {
            headers.insert(header::CONTENT_ENCODING, const { HeaderValue::from_static("gzip") });
        }
        response
    }
}

pub(crate) fn with_room_for_headers(body: Body) -> Response {
    let mut response = Response::new(body);
    *response.headers_mut() = HeaderMap::with_capacity(HEADER_CAPACITY);
    response
}

fn encoder() -> GzEncoder<Vec<u8>> {
    GzEncoder::new(Vec::new(), Compression::fast())
}

struct StreamedList<T> {
    framing: Framing,
    unsent: Vec<u8>,
    has_items: bool,
    /// None once it has ended.
    rest: Option<Batches<T>>,
    encoder: Option<GzEncoder<Vec<u8>>>,
}

impl<T: Serialize> StreamedList<T> {
    /// An error aborts the connection. Neither format has a way to report one, and a clean end would pass for a
    /// complete answer.
    async fn next_chunk(&mut self) -> io::Result<Option<Vec<u8>>> {
        while self.unsent.is_empty() {
            let Some(rest) = &mut self.rest else { return Ok(None) };
            let batch = rest.try_next().await.inspect_err(|status| tracing::warn!(%status, "a reply was cut short"));
            let Some(items) = batch.map_err(io::Error::other)? else {
                self.unsent.extend(self.framing.close());
                self.rest = None;
                break;
            };
            self.framing.write(&mut self.unsent, &items, self.has_items)?;
            self.has_items |= !items.is_empty();
        }
        let text = mem::take(&mut self.unsent);
        let Some(encoder) = &mut self.encoder else { return Ok(Some(text)) };
        encoder.write_all(&text)?;
        // Unflushed, the encoder would hold these records back until more arrive.
        if self.rest.is_some() { encoder.flush() } else { encoder.try_finish() }?;
        Ok(Some(mem::take(encoder.get_mut())))
    }
}

/// Bytes as Go writes them in JSON: padded standard base64.
pub(crate) struct Base64<'a>(pub &'a [u8]);

impl Serialize for Base64<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        serializer.collect_str(&Base64Display::new(self.0, &STANDARD))
    }
}
