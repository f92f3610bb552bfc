//! Every write to the provider index: IPNI chains, signed PUTs, merging and expiry.

mod admin;
mod availability;
mod chain;
mod config;
mod consent;
mod maintenance;
mod metrics;
mod monitor;
mod provide;
mod request;
mod rules;
mod service;
mod storable;
mod store;
mod verifier;

use std::sync::{Arc, atomic::AtomicBool};

pub use config::Config;
use sqlx::PgPool;
use tokio::sync::Notify;
use tonic::service::Routes;
use waypost_formats::network::Networks;
use waypost_proto::{
    MAX_MESSAGE_BYTES, admin_server::AdminServer, ingester_server::IngesterServer, p2p_client::P2pClient,
    well_known_client::WellKnownClient,
};
use waypost_runtime::{
    background::Background,
    grpc::Channel,
    postgres::{Database, Pool},
    shutdown::Shutdown,
};

use crate::{admin::Admin, metrics::Metrics, rules::Rules, service::Service, verifier::Verifier};

/// What the ingester works with.
pub struct Parts {
    pub database: Database,
    pub verifier: Channel,
    pub wellknown: Channel,
    /// Without it, only publishers with an HTTP address are synced.
    pub p2p: Option<Channel>,
    pub outbound: waypost_outbound::Client,
    pub networks: Networks,
    /// Where chains are synced and runs are merged.
    pub background: Arc<Background>,
    pub shutdown: Shutdown,
}

/// What requests and background workers share.
struct Ingester {
    config: Config,
    /// For requests alone, so that a busy sync never keeps a PUT waiting for a connection.
    requests: Pool,
    shared_commits: provide::SharedCommits,
    chains: Pool,
    verifier: Verifier,
    wellknown: WellKnownClient<Channel>,
    p2p: Option<P2pClient<Channel>>,
    rules: Rules,
    is_full: AtomicBool,
    outbound: waypost_outbound::Client,
    networks: Networks,
    background: Arc<Background>,
    budget: chain::Budget,
    descents: chain::Descents,
    metrics: Metrics,
    announced: Notify,
    run_added: Notify,
    chore_begun: Notify,
    http_address_added: Notify,
}

impl Ingester {
    /// `work`, begun again after each failover.
    fn worker<Start, Work>(self: &Arc<Self>, pool: &Pool, work: Start) -> impl Future<Output = ()> + use<Start, Work>
    where
        Start: Fn(Arc<Self>, PgPool) -> Work,
        Work: Future<Output = ()>,
    {
        let ingester = Arc::clone(self);
        pool.clone().run(move |pool| work(Arc::clone(&ingester), pool))
    }
}

/// Starts the background workers, which end at shutdown, and returns the `Ingester` and `Admin` gRPC services.
pub fn services(config: Config, parts: Parts) -> Routes {
    let Parts { database, verifier, wellknown, p2p, outbound, networks, background, shutdown } = parts;
    let pool = |name, connections| database.pool(name, connections, waypost_index::SESSION_SQL);
    let ingester = Arc::new(Ingester {
        config,
        requests: pool("ingester-requests", 6),
        shared_commits: provide::SharedCommits::new(&database),
        chains: pool("ingester-chains", 6),
        verifier: Verifier::new(verifier),
        wellknown: WellKnownClient::new(wellknown).max_decoding_message_size(MAX_MESSAGE_BYTES),
        p2p: p2p.map(|p2p| P2pClient::new(p2p).max_decoding_message_size(MAX_MESSAGE_BYTES)),
        rules: Rules::default(),
        is_full: AtomicBool::new(false),
        outbound,
        networks,
        background,
        budget: chain::Budget::default(),
        descents: chain::Descents::default(),
        metrics: Metrics::new(),
        announced: Notify::new(),
        run_added: Notify::new(),
        chore_begun: Notify::new(),
        http_address_added: Notify::new(),
    });

    ingester.background.host(|| {
        let stop = shutdown.clone();
        let schedule = move |ingester, pool| chain::schedule(ingester, pool, stop.clone());
        let claims = pool("ingester-claims", 2);
        shutdown.spawn(ingester.worker(&claims, schedule));
        shutdown.spawn_until_requested(ingester.worker(&claims, chain::retry_skipped));
        maintenance::start(&ingester, &pool("ingester-maintenance", 4), &shutdown);
    });
    let watching = pool("ingester-watching", 2);
    shutdown.spawn_until_requested(ingester.worker(&watching, consent::keep_current));
    shutdown.spawn_until_requested(ingester.worker(&watching, rules::keep_current));
    shutdown.spawn_until_requested(ingester.worker(&watching, monitor::keep_watch));

    let service = IngesterServer::new(Service(Arc::clone(&ingester))).max_decoding_message_size(MAX_MESSAGE_BYTES);
    Routes::new(service).add_service(AdminServer::new(Admin(ingester)))
}
