//! What the mock publisher answers.

use std::{
    io::{self, Write},
    sync::Arc,
    time::Duration,
};

use axum::{
    body::Body,
    response::{IntoResponse, Redirect, Response},
};
use bytes::Bytes;
use flate2::{Compression, write::GzEncoder};
use futures::{StreamExt, stream};
use http::{
    HeaderMap, HeaderValue, Request, StatusCode,
    header::{ACCEPT_ENCODING, CONTENT_ENCODING, CONTENT_LENGTH},
};
use hyper::body::Incoming;
use tokio::sync::watch;

use super::{Fault, LoggedRequest, State, Target};

const MOVED: &str = "/moved";

impl State {
    pub(super) async fn answer(&self, request: Request<Incoming>) -> Response {
        let (request, _) = request.into_parts();
        let path = request.uri.path();
        let moved = path.strip_prefix(MOVED);
        if self.serving.redirects && moved.is_none() {
            return Redirect::temporary(&format!("{MOVED}{path}")).into_response();
        }
        let target = self.target(moved.unwrap_or(path));
        let accepts_gzip = request.headers.get(ACCEPT_ENCODING).is_some_and(|v| v.to_str().unwrap().contains("gzip"));
        let mut healed = self.healed.subscribe();
        let fault = self.take_fault(target);
        // Copied, or each would keep its connection's whole read buffer alive.
        let copy = |value: &HeaderValue| value.as_bytes().try_into().unwrap();
        let headers: HeaderMap = request.headers.iter().map(|(name, value)| (name.clone(), copy(value))).collect();
        self.log.lock().unwrap().push(LoggedRequest { path: path.into(), headers, target });

        match &fault {
            Some(Fault::Status(code)) => return StatusCode::from_u16(*code).unwrap().into_response(),
            Some(Fault::Redirect(url)) => return Redirect::temporary(url).into_response(),
            Some(Fault::Stall) => healed.changed().await.unwrap(),
            Some(Fault::Delay(delay)) => tokio::time::sleep(*delay).await,
            _ => {}
        }
        let body = match (fault, self.stored(target)) {
            (Some(Fault::Body(body)), _) => body,
            (_, Err(status)) => return status.into_response(),
            (Some(Fault::Cut), Ok(body)) => return cut_short(body),
            (Some(Fault::StallInBody), Ok(body)) => return stalled(body, healed, Arc::clone(&self.stalled_bodies)),
            (Some(Fault::WrongBytes), Ok(body)) => {
                let mut wrong = body.to_vec();
                wrong[body.len() / 2] ^= 1;
                wrong.into()
            }
            (_, Ok(body)) => body,
        };
        if self.serving.gzip && accepts_gzip { compressed(&body) } else { body.into_response() }
    }

    fn target(&self, path: &str) -> Option<Target> {
        let folder = if self.serving.layout_of_2022 { "/" } else { "/ipni/v1/ad/" };
        match path.strip_prefix(&self.serving.prefix)?.strip_prefix(folder)? {
            "head" => Some(Target::Head),
            name if name.contains('/') => None,
            name => name.parse().ok().map(Target::Block),
        }
    }

    fn take_fault(&self, target: Option<Target>) -> Option<Fault> {
        let mut faults = self.faults.lock().unwrap();
        let planned = faults.iter_mut().find(|planned| planned.remaining > 0 && planned.target.covers(target))?;
        planned.remaining -= 1;
        Some(planned.fault.clone())
    }

    fn stored(&self, target: Option<Target>) -> Result<Bytes, StatusCode> {
        let unknown = if self.serving.forbids_unknown { StatusCode::FORBIDDEN } else { StatusCode::NOT_FOUND };
        match target {
            Some(Target::Head) => self.store.head().map(|(_, signed)| signed).ok_or(StatusCode::NO_CONTENT),
            Some(Target::Block(cid)) => self.store.get(&cid).ok_or(unknown),
            _ => Err(unknown),
        }
    }
}

fn cut_short(body: Bytes) -> Response {
    let half = stream::iter([Ok(body.slice(..body.len() / 2))]);
    let cut = stream::once(async {
        // The pause lets the first half out.
        tokio::time::sleep(Duration::from_millis(10)).await;
        Err(io::Error::other("cut"))
    });
    ([(CONTENT_LENGTH, body.len())], Body::from_stream(half.chain(cut))).into_response()
}

fn stalled(mut body: Bytes, mut healed: watch::Receiver<()>, counted: Arc<()>) -> Response {
    let (length, last) = (body.len(), body.split_off(body.len() - 1));
    let last = stream::once(async move {
        let _counted = counted;
        healed.changed().await.map(|()| last)
    });
    ([(CONTENT_LENGTH, length)], Body::from_stream(stream::iter([Ok(body)]).chain(last))).into_response()
}

fn compressed(body: &[u8]) -> Response {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(body).unwrap();
    ([(CONTENT_ENCODING, "gzip")], encoder.finish().unwrap()).into_response()
}
