//! A publisher that is reached through the `p2p` service.

use std::time::Duration;

use bytes::Bytes;
use tonic::{Request, Response, Status};
use waypost_formats::Cid;
use waypost_outbound::{FetchError, MAX_FETCH_TIME};
use waypost_proto::{BlockRequest, FailureKind, Fetched, HttpGetRequest, RemotePeer, p2p_client::P2pClient};
use waypost_runtime::grpc::Channel;

use super::protocol::{ACCEPT_JSON, Head, MAX_DOCUMENT_BYTES, Miss, Schema, folder_in};
use crate::chain::budget::MAX_BLOCK_BYTES;

const DISCOVERY_PATHS: [&str; 2] = ["/.well-known/libp2p/protocols", "/.well-known/libp2p"];
/// A protocol that the peer does not speak is as absent as a page that it does not have.
const ABSENT: FetchError = FetchError::Status(404);

#[derive(Clone)]
pub(super) struct PeerEndpoint {
    p2p: P2pClient<Channel>,
    pub(super) peer: RemotePeer,
    /// Where libp2p HTTP has the head and the blocks. Without one, blocks come by graphsync.
    folder: Option<String>,
}

impl PeerEndpoint {
    pub(super) fn new(p2p: P2pClient<Channel>, peer: RemotePeer) -> Self {
        Self { p2p, peer, folder: None }
    }

    /// Falls back on the transport of 2022 only if the publisher says that it has nothing newer.
    pub(super) async fn head(&mut self, patience: Duration) -> Result<Head, Miss> {
        self.folder = self.discover(patience).await?;
        if let Some(folder) = &self.folder {
            return self
                .get(format!("{folder}/head"), ACCEPT_JSON, MAX_DOCUMENT_BYTES, patience)
                .await
                .map(Head::Signed);
        }
        match body(self.p2p.get_legs_head(patient(self.peer.clone(), patience)).await) {
            Err(Miss::Publisher(ABSENT)) => {
                let reason = "the peer offers its chain neither over libp2p HTTP nor over graphsync on this topic";
                Err(FetchError::Connection(reason.into()).into())
            }
            text => text.map(Head::Authenticated),
        }
    }

    pub(super) async fn block(&self, cid: &Cid, schema: Schema, patience: Duration) -> Result<Bytes, Miss> {
        if let Some(folder) = &self.folder {
            return self.get(format!("{folder}/{cid}"), schema.header(), MAX_BLOCK_BYTES, patience).await;
        }
        let request = BlockRequest { peer: Some(self.peer.clone()), cid: cid.to_bytes() };
        body(self.p2p.clone().get_graphsync_block(patient(request, patience)).await)
    }

    async fn discover(&self, patience: Duration) -> Result<Option<String>, Miss> {
        for path in DISCOVERY_PATHS {
            match self.get(path.into(), ACCEPT_JSON, MAX_DOCUMENT_BYTES, patience).await {
                Err(Miss::Publisher(ABSENT)) => {}
                document => return Ok(folder_in(&document?).map(|folder| folder.trim_end_matches('/').into())),
            }
        }
        Ok(None)
    }

    async fn get(
        &self,
        path: String,
        (name, value): (&str, &str),
        max_bytes: usize,
        patience: Duration,
    ) -> Result<Bytes, Miss> {
        let (peer, headers) = (Some(self.peer.clone()), [(name.into(), value.into())].into());
        let (max_bytes, patience_millis) = (max_bytes as u32, patience.as_millis() as u32);
        let request = HttpGetRequest { peer, path, headers, max_bytes, patience_millis };
        body(self.p2p.clone().http_get(patient(request, patience)).await)
    }
}

/// Longer than the service itself waits, so that a slow publisher is not taken for a fault of ours.
fn patient<T>(message: T, patience: Duration) -> Request<T> {
    let mut request = Request::new(message);
    request.set_timeout((MAX_FETCH_TIME + patience) * 2);
    request
}

fn body(reply: Result<Response<Fetched>, Status>) -> Result<Bytes, Miss> {
    let failure = match reply.map_err(Miss::Ours)?.into_inner().into_result() {
        Ok(body) => return Ok(body.into()),
        Err(failure) => failure,
    };
    Err(Miss::Publisher(match failure.kind() {
        FailureKind::Connection => FetchError::Connection(failure.reason),
        FailureKind::TimedOut => FetchError::TimedOut,
        FailureKind::Unsupported | FailureKind::Missing => ABSENT,
        FailureKind::TooLarge => FetchError::TooLarge { limit: failure.number as usize },
        FailureKind::Status => FetchError::Status(failure.number as u16),
    }))
}
