//! One HTTP/1.1 exchange on a libp2p stream.

use std::{collections::HashMap, time::Duration};

use bytes::Bytes;
use http::{
    Request, StatusCode,
    header::{CONNECTION, HOST},
};
use http_body_util::{BodyExt, Empty};
use hyper_util::rt::TokioIo;
use tokio::time::timeout;
use tokio_util::{compat::FuturesAsyncReadCompatExt, task::AbortOnDropHandle};
use waypost_swarm::{Error, Host, Peer, StreamProtocol};

pub(crate) const PROTOCOL: StreamProtocol = StreamProtocol::new("/http/1.1");

pub(crate) const USUAL_PATIENCE: Duration = Duration::from_secs(10);
/// Or twice the patience if that is more, as over plain HTTP.
const TIME_LIMIT: Duration = Duration::from_secs(60);

pub(crate) struct Get<'a> {
    /// The first that the peer speaks is used.
    pub protocols: Vec<StreamProtocol>,
    pub path: &'a str,
    pub headers: HashMap<String, String>,
    pub max_bytes: usize,
    /// How long the peer may stay silent.
    pub patience: Duration,
}

/// The body of a reply with status 200, or any other status.
pub(crate) type Reply = Result<Vec<u8>, StatusCode>;

pub(crate) async fn get(host: &Host, peer: &Peer, get: Get<'_>) -> Result<Reply, Error> {
    timeout(TIME_LIMIT.max(get.patience * 2), exchange(host, peer, get)).await?
}

async fn exchange(
    host: &Host,
    peer: &Peer,
    Get { protocols, path, headers, max_bytes, patience }: Get<'_>,
) -> Result<Reply, Error> {
    let request = Request::get(path).header(HOST, peer.id.to_base58()).header(CONNECTION, "close");
    let request = headers.into_iter().fold(request, |request, (name, value)| request.header(name, value));
    let request =
        request.body(Empty::<Bytes>::new()).map_err(|_| Error::Connection("the path is not valid in HTTP"))?;

    let stream = TokioIo::new(host.open(peer, protocols).await?.compat());
    let (mut sender, connection) = hyper::client::conn::http1::handshake(stream).await.map_err(broken)?;
    let _connection = AbortOnDropHandle::new(tokio::spawn(connection));
    let mut response = timeout(patience, sender.send_request(request)).await?.map_err(broken)?;
    if response.status() != StatusCode::OK {
        return Ok(Err(response.status()));
    }
    let mut body = Vec::new();
    while let Some(frame) = timeout(patience, response.frame()).await? {
        body.extend_from_slice(&frame.map_err(broken)?.into_data().unwrap_or_default());
        if body.len() > max_bytes {
            return Err(Error::TooLarge(max_bytes));
        }
    }
    Ok(Ok(body))
}

fn broken(error: hyper::Error) -> Error {
    tracing::debug!(?error, "an exchange over libp2p HTTP failed");
    Error::BROKEN
}
