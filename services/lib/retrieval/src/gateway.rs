//! Answers `GET /ipfs/{cid}` as a trustless gateway: a raw block or a CAR, and never anything a browser would render.

mod query;

use axum::{
    body::Body,
    http::{HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use bytes::Bytes;
use futures::{StreamExt, stream};
pub use query::Query;
use waypost_formats::Cid;

use self::query::Format;
use crate::{
    Block, Error, Result, Source, Want,
    car::{self, Selection},
    resolve::Resolver,
};

pub(crate) const RAW_TYPE: &str = "application/vnd.ipld.raw";
const CAR_TYPE: &str = "application/vnd.ipld.car";
/// This much of a CAR is gathered before the status is sent. A later failure can only break the connection.
const HELD_BACK_BYTES: usize = 1 << 20;

/// A request that gets no content.
#[derive(Debug)]
pub struct Refusal {
    /// The HTTP status.
    pub status: StatusCode,
    /// Why, for the client.
    pub message: String,
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        let status = match error {
            Error::Unavailable(_) => StatusCode::BAD_GATEWAY,
            Error::NotFound(_) => StatusCode::NOT_FOUND,
            Error::Unusable(_) => StatusCode::UNPROCESSABLE_ENTITY,
            Error::Denied(_) => StatusCode::GONE,
            Error::TimedOut => StatusCode::GATEWAY_TIMEOUT,
            Error::Io(_) => StatusCode::SERVICE_UNAVAILABLE,
        };
        Self { status, message: error.to_string() }
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let headers = [(header::CACHE_CONTROL, "no-store"), (header::X_CONTENT_TYPE_OPTIONS, "nosniff")];
        (self.status, headers, self.message + "\n").into_response()
    }
}

/// Answers a query from a source.
pub async fn respond(query: &Query, mut source: impl Source + 'static) -> std::result::Result<Response, Refusal> {
    let (root, path) = (query.uri.cid, &query.uri.path);
    let (content_type, extension, body) = match query.format {
        Format::Raw => {
            let mut resolver = Resolver::new(root, path)?;
            while resolver.step(&mut source).await?.is_some() {}
            let block = source.block(Want::only(resolver.at)).await?;
            (RAW_TYPE.into(), "bin", Body::from(bytes_of(&resolver.at, &block)?))
        }
        Format::Car { scope, with_duplicates } => {
            let selection = Selection::new(root, path, scope, with_duplicates)?;
            let duplicates = if with_duplicates { 'y' } else { 'n' };
            let content_type = format!("{CAR_TYPE}; version=1; order=dfs; dups={duplicates}");
            (content_type, "car", car_body(root, selection, source).await?)
        }
    };
    let described = [
        (header::CONTENT_TYPE, content_type),
        (header::CONTENT_DISPOSITION, format!("attachment; filename=\"{root}.{extension}\"")),
    ];
    let fixed = [
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CONTENT_SECURITY_POLICY, "default-src 'none'; sandbox"),
        (header::CACHE_CONTROL, "public, max-age=29030400, immutable"),
        (header::VARY, "Accept"),
    ];
    Ok((described, fixed.map(|(name, value)| (name, HeaderValue::from_static(value))), body).into_response())
}

async fn car_body(root: Cid, mut selection: Selection, mut source: impl Source + 'static) -> Result<Body> {
    let mut start = car::header(root)?;
    while start.len() < HELD_BACK_BYTES {
        let Some(section) = next_section(&mut selection, &mut source).await? else { return Ok(start.into()) };
        start.extend(section);
    }
    let rest = stream::try_unfold((selection, source), |(mut selection, mut source)| async move {
        let section = next_section(&mut selection, &mut source).await?;
        Result::Ok(section.map(|section| (section, (selection, source))))
    });
    Ok(Body::from_stream(stream::iter([Ok(start)]).chain(rest)))
}

async fn next_section(selection: &mut Selection, source: &mut impl Source) -> Result<Option<Vec<u8>>> {
    let Some((cid, block)) = selection.next(source).await? else { return Ok(None) };
    Ok(Some([&car::section_start(&cid, &block)[..], &bytes_of(&cid, &block)?].concat()))
}

fn bytes_of(cid: &Cid, block: &Block) -> Result<Bytes> {
    block.in_memory().cloned().ok_or_else(|| Error::Unusable(format!("{cid} is too large to be served as a block")))
}
