//! The gRPC surface.

use std::sync::Arc;

use futures::FutureExt;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Response, Status};
use tracing::Instrument;
use waypost_formats::peer;
use waypost_proto::{
    CheckDeniedRequest, CheckDeniedResponse, FindAllRequest, FindPeerRequest, FindPeerResponse, FindRequest,
    FindResponse, Found, GetProviderRequest, GetStatsRequest, ListProvidersRequest, Provider, Records, Stats,
    TraceContentRequest, TraceContentResponse, TracePeerRequest, TracePeerResponse, finder_server,
};
use waypost_runtime::batch::Batcher;

use crate::{Finder, directory, find, trace};

const MAX_MULTIHASHES: usize = 1_024;
/// Requests, from any number of edges, that share one query.
const REQUESTS_PER_QUERY: usize = 16;

/// The finder's gRPC service.
pub struct Service {
    finder: Arc<Finder>,
    lookups: Batcher<Vec<Vec<u8>>, Vec<Found>>,
}

impl Service {
    pub(crate) fn new(finder: Arc<Finder>) -> Self {
        let shared = Arc::clone(&finder);
        let lookup = move |requests| find::batch(Arc::clone(&shared), requests);
        Self { finder, lookups: Batcher::new(find::QUERIES_IN_FLIGHT, REQUESTS_PER_QUERY, lookup) }
    }
}

#[tonic::async_trait]
impl finder_server::Finder for Service {
    type FindAllStream = ReceiverStream<Result<Records, Status>>;
    type ListProvidersStream = ReceiverStream<Result<Provider, Status>>;

    async fn find(&self, request: Request<FindRequest>) -> Result<Response<FindResponse>, Status> {
        let multihashes = within_limit(request.into_inner().multihashes)?;
        Ok(Response::new(FindResponse { results: self.lookups.get(multihashes).await? }))
    }

    async fn find_all(&self, request: Request<FindAllRequest>) -> Result<Response<Self::FindAllStream>, Status> {
        Ok(stream(|outlet| find::all(Arc::clone(&self.finder), request.into_inner().multihash, outlet)))
    }

    async fn find_peer(&self, request: Request<FindPeerRequest>) -> Result<Response<FindPeerResponse>, Status> {
        let id = canonical(&request.get_ref().peer_id)?;
        let read = self.finder.others.read(&id, |session, id| directory::peer(session, id).boxed());
        Ok(Response::new(FindPeerResponse { peer: read.await? }))
    }

    async fn get_provider(&self, request: Request<GetProviderRequest>) -> Result<Response<Provider>, Status> {
        let id = canonical(&request.get_ref().peer_id)?;
        let read = self.finder.others.read(&id, |session, id| directory::provider(session, id).boxed());
        read.await?.map(Response::new).ok_or_else(|| Status::not_found("this provider is not known here"))
    }

    async fn list_providers(
        &self,
        _: Request<ListProvidersRequest>,
    ) -> Result<Response<Self::ListProvidersStream>, Status> {
        Ok(stream(|outlet| directory::all_providers(Arc::clone(&self.finder), outlet)))
    }

    async fn get_stats(&self, _: Request<GetStatsRequest>) -> Result<Response<Stats>, Status> {
        let read = self
            .finder
            .others
            .read(&(), |session, ()| waypost_index::directory::entry_count(&mut session.connection).boxed());
        Ok(Response::new(Stats { entries: read.await? as u64 }))
    }

    async fn check_denied(
        &self,
        request: Request<CheckDeniedRequest>,
    ) -> Result<Response<CheckDeniedResponse>, Status> {
        let CheckDeniedRequest { multihashes, peer_ids } = request.into_inner();
        let is_denied = find::denied(&self.finder, &within_limit(multihashes)?).await?;
        let is_blocked = find::blocked(&self.finder, &within_limit(peer_ids)?).await?;
        Ok(Response::new(CheckDeniedResponse { is_denied, is_blocked }))
    }

    async fn trace_content(
        &self,
        request: Request<TraceContentRequest>,
    ) -> Result<Response<TraceContentResponse>, Status> {
        let multihash = request.into_inner().multihash;
        self.finder
            .others
            .read(&multihash, |session, multihash| trace::content(session, multihash).boxed())
            .await
            .map(Response::new)
    }

    async fn trace_peer(&self, request: Request<TracePeerRequest>) -> Result<Response<TracePeerResponse>, Status> {
        let id = canonical(&request.get_ref().peer_id)?;
        self.finder.others.read(&id, |session, id| trace::peer(session, id).boxed()).await.map(Response::new)
    }
}

fn within_limit<T>(multihashes: Vec<T>) -> Result<Vec<T>, Status> {
    match multihashes.len() {
        ..=MAX_MULTIHASHES => Ok(multihashes),
        _ => Err(Status::invalid_argument(format!("the limit is {MAX_MULTIHASHES} multihashes in one call"))),
    }
}

fn canonical(peer_id: &str) -> Result<String, Status> {
    peer::parse(peer_id).map(|peer| peer.to_base58()).map_err(|error| Status::invalid_argument(error.to_string()))
}

/// The sending end of a streamed reply. It waits while the reader is behind.
pub(crate) struct Outlet<T>(mpsc::Sender<Result<T, Status>>);

impl<T> Outlet<T> {
    pub(crate) async fn send(&self, message: T) -> Result<(), Status> {
        self.0.send(Ok(message)).await.map_err(|_| Status::cancelled("the reader has gone"))
    }
}

fn stream<T: Send + 'static, Work>(work: impl FnOnce(Outlet<T>) -> Work) -> Response<ReceiverStream<Result<T, Status>>>
where
    Work: Future<Output = Result<(), Status>> + Send + 'static,
{
    let (sender, receiver) = mpsc::channel(1);
    let work = work(Outlet(sender.clone()));
    let report = async move {
        if let Err(status) = work.await {
            drop(sender.send(Err(status)).await);
        }
    };
    tokio::spawn(report.in_current_span());
    Response::new(ReceiverStream::new(receiver))
}
