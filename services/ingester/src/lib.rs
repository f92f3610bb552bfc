//! Every write to the provider index: IPNI chains, signed PUTs, merging and expiry.

mod chain;
mod config;
mod consent;
mod maintenance;
mod metrics;
mod provide;
mod service;
mod storable;
mod store;
mod verifier;

use std::sync::Arc;

pub use config::Config;
pub use service::Service;
use sqlx::PgPool;
use tokio::sync::Notify;
use waypost_formats::network::Networks;
use waypost_proto::{MAX_MESSAGE_BYTES, ingester_server::IngesterServer};
use waypost_runtime::{grpc::Channel, postgres::Database, shutdown::Shutdown};

use crate::{metrics::Metrics, verifier::Verifier};

/// What the ingester works with.
pub struct Parts {
    pub database: Database,
    pub verifier: Channel,
    pub wellknown: Channel,
    pub outbound: waypost_outbound::Client,
    pub networks: Networks,
    pub shutdown: Shutdown,
}

/// What requests and background workers share.
struct Ingester {
    config: Config,
    /// For requests alone, so that a busy sync never keeps a PUT waiting for a connection.
    requests: PgPool,
    chains: PgPool,
    verifier: Verifier,
    outbound: waypost_outbound::Client,
    networks: Networks,
    budget: chain::Budget,
    metrics: Metrics,
    announced: Notify,
    run_added: Notify,
    http_address_added: Notify,
}

/// Starts the background workers, which end at shutdown, and returns the gRPC service.
pub fn service(config: Config, parts: Parts) -> IngesterServer<Service> {
    let Parts { database, verifier, wellknown, outbound, networks, shutdown } = parts;
    let pool = |name, connections| database.pool(name, connections, waypost_index::SESSION_SQL);
    let ingester = Arc::new(Ingester {
        config,
        requests: pool("ingester-requests", 6),
        chains: pool("ingester-chains", 6),
        verifier: Verifier::new(verifier),
        outbound,
        networks,
        budget: chain::Budget::default(),
        metrics: Metrics::new(),
        announced: Notify::new(),
        run_added: Notify::new(),
        http_address_added: Notify::new(),
    });

    shutdown.spawn(chain::schedule(Arc::clone(&ingester), pool("ingester-claims", 2), shutdown.clone()));
    maintenance::start(&ingester, pool("ingester-maintenance", 3), &shutdown);
    shutdown.spawn_until_requested(consent::keep_current(
        Arc::clone(&ingester),
        pool("ingester-consent", 1),
        wellknown,
    ));
    IngesterServer::new(Service(ingester)).max_decoding_message_size(MAX_MESSAGE_BYTES)
}
