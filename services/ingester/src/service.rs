//! The gRPC surface.

use std::{sync::Arc, time::Duration};

use tonic::{Request, Response, Status};
use waypost_formats::{Cid, address::Address, peer, peer_record::PeerRecord};
use waypost_index::{
    consents::{self, Source},
    providers,
};
use waypost_proto::{
    AnnounceRequest, AnnounceResponse, GetAdvertisementRequest, GetAdvertisementResponse, ProvideRequest,
    ProvideResponse, RegisterRequest, RegisterResponse, ingester_server,
};
use waypost_runtime::postgres::persistently;

use crate::{Ingester, consent, provide, storable, store};

/// How long a request waits for a statement that touches a few rows.
pub(crate) const DATABASE_PATIENCE: Duration = Duration::from_secs(4);

/// The ingester's gRPC service.
pub struct Service(pub(crate) Arc<Ingester>);

#[tonic::async_trait]
impl ingester_server::Ingester for Service {
    async fn announce(&self, request: Request<AnnounceRequest>) -> Result<Response<AnnounceResponse>, Status> {
        let AnnounceRequest { publisher, head, addresses } = request.into_inner();
        let publisher = peer::parse(&publisher).map_err(malformed)?.to_base58();
        let head = Cid::try_from(head).map_err(malformed)?;
        let mut addresses: Vec<_> = addresses.iter().filter_map(|address| Address::parse(address).ok()).collect();
        // Only the first few are kept, so those that can be fetched from go first.
        addresses.sort_by_key(|address| !address.is_http());
        let addresses: Vec<_> = addresses.iter().map(|address| storable::text(address.text())).collect();

        persistently(DATABASE_PATIENCE, || store::publishers::announce(&self.0.requests, &publisher, head, &addresses))
            .await?;
        self.0.announced.notify_one();
        Ok(Response::new(AnnounceResponse {}))
    }

    async fn register(&self, request: Request<RegisterRequest>) -> Result<Response<RegisterResponse>, Status> {
        let envelope = request.into_inner().envelope;
        let record = PeerRecord::decode(&envelope).map_err(malformed)?;
        let signer = self.0.verifier.peer_record(envelope).await?.map_err(Status::permission_denied)?;
        if record.addresses.is_empty() {
            return Err(Status::invalid_argument("the peer record has no address"));
        }

        let (pool, addresses) = (&self.0.requests, storable::addresses(&record.addresses));
        let provider = signer.peer.to_base58();
        let http = Vec::from_iter(consent::needed_for(&provider, &addresses));
        persistently(DATABASE_PATIENCE, || async {
            signer.learn_key(pool).await?;
            let mut transaction = pool.begin().await?;
            providers::register(&mut *transaction, &provider, record.sequence, &addresses).await?;
            consents::expect(&mut transaction, Source::Ipni, &http).await?;
            transaction.commit().await
        })
        .await?;
        Ok(Response::new(RegisterResponse {}))
    }

    async fn provide(&self, request: Request<ProvideRequest>) -> Result<Response<ProvideResponse>, Status> {
        let results = provide::accept(&self.0, &request.into_inner().body).await?;
        Ok(Response::new(ProvideResponse { results }))
    }

    async fn get_advertisement(
        &self,
        request: Request<GetAdvertisementRequest>,
    ) -> Result<Response<GetAdvertisementResponse>, Status> {
        let cid = Cid::try_from(request.into_inner().cid).map_err(malformed)?;
        persistently(DATABASE_PATIENCE, || store::outcomes::status(&self.0.requests, cid)).await.map(Response::new)
    }
}

pub(crate) fn malformed(error: impl ToString) -> Status {
    Status::invalid_argument(error.to_string())
}
