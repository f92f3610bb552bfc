//! A client for another router's HTTP API. The operator chose the host, so it is not behind the guard.

use std::io;

use axum::http::{
    Method, StatusCode,
    header::{ACCEPT, CONTENT_TYPE, VIA},
};
use futures::{StreamExt, TryFutureExt, TryStreamExt, stream};
use reqwest::{RequestBuilder, Response};
use serde::Deserialize;
use serde_json::value::RawValue;
use tokio_util::{
    codec::{FramedRead, LinesCodec},
    io::StreamReader,
};
use url::Url;
use waypost_formats::name::{Form, Name};

use super::{Answers, Failed, Hops, providers::Foreign};
use crate::reply::{JSON, NDJSON};

/// For one NDJSON line, a whole JSON reply, or a name's record.
const MAX_DOCUMENT_BYTES: usize = 1 << 20;
const MAX_RECORDS: usize = 1_000;

#[derive(Clone)]
pub(super) struct Upstream {
    client: reqwest::Client,
    base: Url,
}

impl Upstream {
    pub(super) fn new(client: reqwest::Client, base: &Url) -> Self {
        Self { client, base: base.clone() }
    }

    /// Without any password.
    pub(super) fn name(&self) -> String {
        self.base.origin().ascii_serialization()
    }

    /// The records of a providers or peers route. One that cannot be read costs only itself.
    pub(super) fn records(&self, path: &str, hops: &Hops) -> Answers<Vec<Foreign>> {
        let request = self.request(Method::GET, path, hops).header(ACCEPT, format!("{NDJSON}, {JSON};q=0.9"));
        let texts = async move {
            let Some(response) = found(request).await? else { return Ok(stream::empty().boxed()) };
            if !is_labelled(&response, NDJSON) {
                return Ok(stream::iter(listed_in(&whole(response).await?)?).map(Ok).boxed());
            }
            let bytes = StreamReader::new(response.bytes_stream().map_err(io::Error::other));
            let lines = FramedRead::new(bytes, LinesCodec::new_with_max_length(MAX_DOCUMENT_BYTES));
            Ok::<Answers<String>, Failed>(lines.map_err(Failed::from).boxed())
        };
        let records = texts.try_flatten_stream().take(MAX_RECORDS);
        records.map_ok(|text| Foreign::parse(&text).into_iter().collect()).boxed()
    }

    /// Unverified.
    pub(super) fn name_record(&self, form: Form, name: &Name, hops: &Hops) -> Answers<Vec<u8>> {
        let request = self.request(Method::GET, &format!("{}/{name}", form.route()), hops);
        let record = async move {
            // Delegated Routing marks a miss by its media type alone.
            match found(request.header(ACCEPT, form.media_type())).await? {
                Some(response) if is_labelled(&response, form.media_type()) => whole(response).await.map(Some),
                _ => Ok(None),
            }
        };
        stream::once(record).try_filter_map(async |record| Ok(record)).boxed()
    }

    /// An error is worth another try, and a refusal is not.
    pub(super) async fn put_name(&self, form: Form, name: &Name, record: Vec<u8>, hops: &Hops) -> Result<(), Failed> {
        let request = self.request(Method::PUT, &format!("{}/{name}", form.route()), hops);
        let status = request.header(CONTENT_TYPE, form.media_type()).body(record).send().await?.status();
        if matches!(status.as_u16(), 408 | 429 | 500 | 502..) {
            return Err(answered(status));
        }
        if !status.is_success() {
            tracing::info!(upstream = self.name(), %name, %status, "a forwarded name was refused");
        }
        Ok(())
    }

    fn request(&self, method: Method, path: &str, hops: &Hops) -> RequestBuilder {
        self.client.request(method, format!("{}{path}", self.base.as_str().trim_end_matches('/'))).header(VIA, &hops.0)
    }
}

/// None for a miss, or a route that the router does not offer.
async fn found(request: RequestBuilder) -> Result<Option<Response>, Failed> {
    let response = request.send().await.map_err(reqwest::Error::without_url)?;
    match response.status() {
        StatusCode::OK => Ok(Some(response)),
        StatusCode::NOT_FOUND | StatusCode::NOT_IMPLEMENTED => Ok(None),
        status => Err(answered(status)),
    }
}

fn answered(status: StatusCode) -> Failed {
    Failed(format!("it answered {status}"))
}

fn is_labelled(response: &Response, media_type: &str) -> bool {
    crate::request::is_labelled(response.headers(), media_type)
}

async fn whole(mut response: Response) -> Result<Vec<u8>, Failed> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await? {
        body.extend_from_slice(&chunk);
        if body.len() > MAX_DOCUMENT_BYTES {
            return Err(Failed(format!("its reply is over the limit of {MAX_DOCUMENT_BYTES} bytes")));
        }
    }
    Ok(body)
}

fn listed_in(json: &[u8]) -> serde_json::Result<Vec<String>> {
    #[derive(Deserialize)]
    struct Listed<'a> {
        #[serde(borrow, rename = "Providers", alias = "Peers")]
        records: Option<Vec<&'a RawValue>>,
    }
    let records = serde_json::from_slice::<Listed>(json)?.records.into_iter().flatten();
    Ok(records.take(MAX_RECORDS).map(|record| record.get().into()).collect())
}
