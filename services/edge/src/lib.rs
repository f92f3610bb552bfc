//! The edge service: every HTTP route. Handlers parse, call a service over gRPC and render; nothing is stored here.

#![warn(missing_docs)]

mod config;
mod error;
mod gate;
mod ipni;
mod lookup;
mod names;
mod reply;
mod request;
mod routes;
mod routing;

use std::sync::Arc;

use axum::Router;
pub use config::Config;
use waypost_formats::network::Networks;
use waypost_proto::{
    MAX_MESSAGE_BYTES, finder_client::FinderClient, ingester_client::IngesterClient, ipns_client::IpnsClient,
};
use waypost_runtime::{grpc::Channel, health::Readiness};

use crate::{gate::Gate, lookup::Lookups, routes::Routes};

/// The services that the edge calls.
#[derive(Clone)]
pub struct Backends {
    /// Answers every read of the provider index.
    pub finder: Channel,
    /// Takes every write to it.
    pub ingester: Channel,
    /// Stores and resolves names.
    pub ipns: Channel,
}

/// One router for each listener. Serve them with `ConnectInfo<SocketAddr>` in each request's extensions.
#[derive(Clone, Debug)]
pub struct Routers {
    /// Delegated Routing, names and the IPNI find API.
    pub public: Router,
    /// Announces, registration and sync status.
    pub ingest: Router,
}

/// Builds the routes. It must be called inside a tokio runtime; its tasks end once the routers are dropped.
pub fn routers(config: &Config, networks: Networks, backends: Backends, readiness: Readiness) -> Routers {
    let finder = FinderClient::new(backends.finder).max_decoding_message_size(MAX_MESSAGE_BYTES);
    let ingester = IngesterClient::new(backends.ingester).max_decoding_message_size(MAX_MESSAGE_BYTES);
    let edge = Arc::new(Edge {
        lookups: Lookups::new(finder.clone()),
        finder,
        ingester,
        ipns: IpnsClient::new(backends.ipns),
    });
    let common = Routes::new(Gate::new(config, networks), &readiness);

    let public = common.clone().delegated_routing().names(config).ipni_find();
    let public = if config.public_announce { public.ipni_ingest() } else { public };
    Routers { public: public.finish(&edge), ingest: common.ipni_ingest().finish(&edge) }
}

/// What handlers share.
struct Edge {
    lookups: Lookups,
    finder: FinderClient<Channel>,
    ingester: IngesterClient<Channel>,
    ipns: IpnsClient<Channel>,
}

type State = axum::extract::State<Arc<Edge>>;
