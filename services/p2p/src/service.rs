//! The gRPC methods.

use std::{collections::HashSet, future::ready, time::Duration};

use futures::{StreamExt, TryStreamExt, stream::BoxStream};
use tonic::{Request, Response, Status};
use waypost_formats::{address::Address, announce, block, name, peer};
use waypost_proto::{
    AnnounceRequest, BlockRequest, DhtKey, DhtNameRecord, DhtPeers, Failure, FailureKind, Fetched, HttpGetRequest,
    MAX_MESSAGE_BYTES, PutNameRecordResponse, RelayResponse, RemotePeer, fetched::Outcome, p2p_server::P2p,
};
use waypost_swarm::{Error, Peer, dht};

use crate::{
    Running, Service,
    dht_server::parsed,
    http::{self, Get},
};

/// How long a lookup waits for a host that is asked for its consent for the first time.
const CONSENT_PATIENCE: Duration = Duration::from_secs(2);
const MAX_PROVIDERS_PER_SERVER: usize = 100;

type Reply<T> = Result<Response<T>, Status>;

impl Service {
    fn running(&self) -> Result<&Running, Status> {
        self.0.get().ok_or_else(|| Status::unavailable("the libp2p host has not started yet"))
    }

    fn dht(&self) -> Result<&dht::Client, Status> {
        self.running()?.dht.as_ref().ok_or_else(|| Status::unimplemented("this router has no DHT"))
    }
}

#[tonic::async_trait]
impl P2p for Service {
    async fn http_get(&self, request: Request<HttpGetRequest>) -> Reply<Fetched> {
        let HttpGetRequest { peer, path, headers, max_bytes, patience_millis } = request.into_inner();
        let patience = match patience_millis {
            0 => http::USUAL_PATIENCE,
            millis => std::time::Duration::from_millis(millis.into()),
        };
        let max_bytes = (max_bytes as usize).min(MAX_MESSAGE_BYTES / 2);
        let get = Get { protocols: vec![http::PROTOCOL], path: &path, headers, max_bytes, patience };
        fetched(http::get(&self.running()?.host, &remote(peer)?, get).await)
    }

    async fn get_legs_head(&self, request: Request<RemotePeer>) -> Reply<Fetched> {
        fetched(self.running()?.legs.head(&remote(Some(request.into_inner()))?).await)
    }

    async fn get_graphsync_block(&self, request: Request<BlockRequest>) -> Reply<Fetched> {
        let BlockRequest { peer, cid } = request.into_inner();
        let cid = block::cid_from_bytes(&cid).map_err(invalid)?;
        fetched(self.running()?.legs.block(&remote(peer)?, cid).await.map(Ok))
    }

    async fn get_bitswap_block(&self, request: Request<BlockRequest>) -> Reply<Fetched> {
        let BlockRequest { peer, cid } = request.into_inner();
        let cid = block::cid_from_bytes(&cid).map_err(invalid)?;
        fetched(self.running()?.bitswap.block(&remote(peer)?, &cid).await.map(|block| Ok(block.into())))
    }

    async fn relay(&self, request: Request<AnnounceRequest>) -> Reply<RelayResponse> {
        let AnnounceRequest { publisher, head, addresses } = request.into_inner();
        let message = announce::Message {
            head: block::cid_from_bytes(&head).map_err(invalid)?,
            addresses: addresses.iter().filter_map(|address| Address::parse(address).ok()).collect(),
            original_peer: Some(peer::parse(&publisher).map_err(invalid)?),
        };
        let Running { host, topic, .. } = self.running()?;
        host.publish(topic, message.to_cbor().map_err(invalid)?).await;
        Ok(Response::new(RelayResponse {}))
    }

    async fn find_closest_peers(&self, request: Request<DhtKey>) -> Reply<DhtPeers> {
        let mut servers = self.dht()?.closest(&request.get_ref().key).await.map_err(unavailable)?;
        self.running()?.consent.apply(&mut servers, Duration::ZERO).await;
        Ok(Response::new(listed(servers)))
    }

    type FindProvidersStream = BoxStream<'static, Result<DhtPeers, Status>>;

    async fn find_providers(&self, request: Request<DhtKey>) -> Reply<Self::FindProvidersStream> {
        let consent = self.running()?.consent.clone();
        let lists = self.dht()?.providers(&request.get_ref().key).map_err(unavailable).map_ok(move |mut providers| {
            let consent = consent.clone();
            async move {
                providers.truncate(MAX_PROVIDERS_PER_SERVER);
                consent.apply(&mut providers, CONSENT_PATIENCE).await;
                Ok(listed(providers))
            }
        });
        Ok(Response::new(lists.try_buffer_unordered(usize::MAX).boxed()))
    }

    async fn find_addresses(&self, request: Request<DhtKey>) -> Reply<DhtPeers> {
        let id = peer::from_bytes(&request.get_ref().key).map_err(invalid)?;
        let mut found = Vec::from_iter(self.dht()?.find_peer(id).await.map_err(unavailable)?);
        self.running()?.consent.apply(&mut found, CONSENT_PATIENCE).await;
        Ok(Response::new(listed(found)))
    }

    type FindNameRecordsStream = BoxStream<'static, Result<DhtNameRecord, Status>>;

    async fn find_name_records(&self, request: Request<DhtKey>) -> Reply<Self::FindNameRecordsStream> {
        let (name, mut seen) = (request.into_inner().key, HashSet::new());
        let values = self.dht()?.values(&[dht::NAME_PREFIX, &name].concat()).map_err(unavailable);
        let records = values.try_filter_map(move |value| {
            let new = value.filter(|value| value.len() <= name::MAX_BYTES && seen.insert(value.clone()));
            ready(Ok(new.map(|record| DhtNameRecord { name: name.clone(), record })))
        });
        Ok(Response::new(records.boxed()))
    }

    async fn put_name_record(&self, request: Request<DhtNameRecord>) -> Reply<PutNameRecordResponse> {
        let DhtNameRecord { name, record } = request.into_inner();
        self.dht()?.put_value(&[dht::NAME_PREFIX, &name].concat(), record).await.map_err(unavailable)?;
        Ok(Response::new(PutNameRecordResponse {}))
    }
}

fn remote(peer: Option<RemotePeer>) -> Result<Peer, Status> {
    peer.and_then(|peer| parsed(&peer.peer_id, &peer.addresses)).ok_or_else(|| invalid("the peer ID is not valid"))
}

fn listed(peers: Vec<Peer>) -> DhtPeers {
    let record = |peer: &Peer| waypost_proto::Peer {
        peer_id: peer.id.to_base58(),
        addresses: peer.texts(),
        protocols: Vec::new(),
    };
    DhtPeers { peers: peers.iter().map(record).collect() }
}

fn fetched(outcome: Result<http::Reply, Error>) -> Reply<Fetched> {
    let failure = |kind: FailureKind, reason, number| Outcome::Failure(Failure { kind: kind.into(), reason, number });
    let outcome = match outcome {
        Ok(Ok(body)) => Outcome::Body(body),
        Ok(Err(status)) => failure(FailureKind::Status, status.to_string(), status.as_u16().into()),
        Err(error) => {
            let (kind, number) = match error {
                Error::Connection(_) => (FailureKind::Connection, 0),
                Error::Unsupported => (FailureKind::Unsupported, 0),
                Error::Missing => (FailureKind::Missing, 0),
                Error::TooLarge(limit) => (FailureKind::TooLarge, limit as u32),
                Error::TimedOut => (FailureKind::TimedOut, 0),
            };
            failure(kind, error.to_string(), number)
        }
    };
    Ok(Response::new(Fetched { outcome: Some(outcome) }))
}

fn invalid(error: impl ToString) -> Status {
    Status::invalid_argument(error.to_string())
}

fn unavailable(error: Error) -> Status {
    Status::unavailable(error.to_string())
}
