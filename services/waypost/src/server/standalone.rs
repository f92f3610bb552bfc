//! One service to a process. With the default flags, the processes of one machine find each other.

use std::path::PathBuf;

use anyhow::Context;
use tonic::service::Routes;
use waypost_edge::Backends;
use waypost_index::consents::Modes;
use waypost_ingester::Parts;
use waypost_proto::{finder_server, ingester_server, ipns_server, verifier_server, well_known_server};
use waypost_runtime::grpc::Tls;

use super::{
    flags::{AllowNet, DatabaseUrl, GrpcListeners, HttpListeners, Migration},
    listeners::{EdgeListeners, ServiceListeners},
    process::{self, Process},
};

/// The flags of every service that runs on its own.
#[derive(clap::Args)]
struct Standalone {
    /// A folder with tls.crt, tls.key and ca.crt, for mutual TLS between services. They may be replaced at any time
    #[arg(long, env = "WAYPOST_TLS_DIR", value_name = "FOLDER")]
    tls_dir: Option<PathBuf>,

    #[command(flatten)]
    process: process::Flags,
}

impl Standalone {
    async fn run(
        &self,
        name: &str,
        start: impl AsyncFnOnce(&mut Process) -> anyhow::Result<String>,
    ) -> anyhow::Result<()> {
        process::run(name, &self.process, async |process| {
            process.tls = self.tls_dir.as_deref().map(Tls::load).transpose().context("--tls-dir")?;
            start(process).await
        })
        .await
    }
}

#[derive(clap::Args)]
struct VerifierUrl {
    /// Where the verifier listens
    #[arg(long, env = "WAYPOST_VERIFIER_URL", default_value = "http://127.0.0.1:3010", value_name = "URL")]
    verifier_url: String,
}

#[derive(clap::Args)]
pub struct EdgeFlags {
    #[command(flatten)]
    listeners: HttpListeners,

    /// Where the finder listens
    #[arg(long, env = "WAYPOST_FINDER_URL", default_value = "http://127.0.0.1:3030", value_name = "URL")]
    finder_url: String,

    /// Where the ingester listens
    #[arg(long, env = "WAYPOST_INGESTER_URL", default_value = "http://127.0.0.1:3020", value_name = "URL")]
    ingester_url: String,

    /// Where the IPNS store listens
    #[arg(long, env = "WAYPOST_IPNS_URL", default_value = "http://127.0.0.1:3040", value_name = "URL")]
    ipns_url: String,

    #[command(flatten)]
    allow_net: AllowNet,
    #[command(flatten)]
    standalone: Standalone,
    #[command(flatten)]
    edge: waypost_edge::Config,
    #[command(flatten)]
    outbound: waypost_outbound::Config,
}

pub async fn edge(flags: EdgeFlags) -> anyhow::Result<()> {
    let start = async |process: &mut Process| {
        let finder = process.connect("--finder-url", &flags.finder_url)?;
        let ingester = process.connect("--ingester-url", &flags.ingester_url)?;
        let ipns = process.connect("--ipns-url", &flags.ipns_url)?;
        let listeners = EdgeListeners::open(&flags.listeners)?;
        let EdgeListeners { public, ingest, admin } = &listeners;
        let greeting = format!("The edge is ready: {}, ingest {}, admin {}", public.url, ingest.url, admin.url);

        // Not the ingester or the IPNS store: lookups are worth serving while writes or names are down.
        process.needs_service("finder", &finder);
        let networks = flags.allow_net.networks(&flags.listeners.addresses());
        let outbound = waypost_outbound::Client::new(&flags.outbound, networks.clone())?;
        listeners.serve(process, &flags.edge, networks, Backends { finder, ingester, ipns, outbound });
        Ok(greeting)
    };
    flags.standalone.run("waypost-edge", start).await
}

#[derive(clap::Args)]
pub struct VerifierFlags {
    #[command(flatten)]
    listeners: GrpcListeners<3010>,
    #[command(flatten)]
    standalone: Standalone,
}

pub async fn verifier(flags: VerifierFlags) -> anyhow::Result<()> {
    let start = async |process: &mut Process| {
        let listeners = ServiceListeners::open(&flags.listeners)?;
        Ok(listeners.serve(process, verifier_server::SERVICE_NAME, Routes::new(waypost_verifier::service())).await)
    };
    flags.standalone.run("waypost-verifier", start).await
}

#[derive(clap::Args)]
pub struct IngesterFlags {
    #[command(flatten)]
    listeners: GrpcListeners<3020>,
    #[command(flatten)]
    verifier: VerifierUrl,

    /// Where the well-known verifier listens
    #[arg(long, env = "WAYPOST_WELLKNOWN_URL", default_value = "http://127.0.0.1:3050", value_name = "URL")]
    wellknown_url: String,

    #[command(flatten)]
    database: DatabaseUrl,
    #[command(flatten)]
    migration: Migration,
    #[command(flatten)]
    allow_net: AllowNet,
    #[command(flatten)]
    standalone: Standalone,
    #[command(flatten)]
    outbound: waypost_outbound::Config,
    #[command(flatten)]
    ingester: waypost_ingester::Config,
}

pub async fn ingester(flags: IngesterFlags) -> anyhow::Result<()> {
    let start = async |process: &mut Process| {
        let database = flags.database.database()?;
        let verifier = process.connect("--verifier-url", &flags.verifier.verifier_url)?;
        let wellknown = process.connect("--wellknown-url", &flags.wellknown_url)?;
        let networks = flags.allow_net.networks(&flags.listeners.addresses());
        let outbound = waypost_outbound::Client::new(&flags.outbound, networks.clone())?;
        let listeners = ServiceListeners::open(&flags.listeners)?;

        process.migrate(&database, &flags.migration).await?;
        process.needs_database(&database);
        // Not the well-known verifier: without it records are still stored, and only new HTTP addresses wait.
        process.needs_service("verifier", &verifier);
        let parts = Parts { database, verifier, wellknown, outbound, networks, shutdown: process.shutdown.clone() };
        let routes = waypost_ingester::services(flags.ingester, parts);
        Ok(listeners.serve(process, ingester_server::SERVICE_NAME, routes).await)
    };
    flags.standalone.run("waypost-ingester", start).await
}

#[derive(clap::Args)]
pub struct FinderFlags {
    #[command(flatten)]
    listeners: GrpcListeners<3030>,
    #[command(flatten)]
    database: DatabaseUrl,
    #[command(flatten)]
    allow_net: AllowNet,
    #[command(flatten)]
    standalone: Standalone,
    #[command(flatten)]
    modes: Modes,
}

pub async fn finder(flags: FinderFlags) -> anyhow::Result<()> {
    let start = async |process: &mut Process| {
        let database = flags.database.database()?;
        let networks = flags.allow_net.networks(&flags.listeners.addresses());
        let listeners = ServiceListeners::open(&flags.listeners)?;

        process.needs_database(&database);
        let routes = Routes::new(waypost_finder::service(&database, networks, flags.modes));
        Ok(listeners.serve(process, finder_server::SERVICE_NAME, routes).await)
    };
    flags.standalone.run("waypost-finder", start).await
}

#[derive(clap::Args)]
pub struct IpnsFlags {
    #[command(flatten)]
    listeners: GrpcListeners<3040>,
    #[command(flatten)]
    verifier: VerifierUrl,
    #[command(flatten)]
    database: DatabaseUrl,
    #[command(flatten)]
    standalone: Standalone,
}

pub async fn ipns(flags: IpnsFlags) -> anyhow::Result<()> {
    let start = async |process: &mut Process| {
        let database = flags.database.database()?;
        let verifier = process.connect("--verifier-url", &flags.verifier.verifier_url)?;
        let listeners = ServiceListeners::open(&flags.listeners)?;

        // Not the verifier: names still resolve without it.
        process.needs_database(&database);
        let routes = Routes::new(waypost_ipns::service(&database, verifier, &process.shutdown));
        Ok(listeners.serve(process, ipns_server::SERVICE_NAME, routes).await)
    };
    flags.standalone.run("waypost-ipns", start).await
}

#[derive(clap::Args)]
pub struct WellKnownFlags {
    #[command(flatten)]
    listeners: GrpcListeners<3050>,

    /// The Postgres database, as postgres://USER:PASSWORD@HOST/DATABASE
    #[arg(long, env = "WAYPOST_DATABASE_URL", hide_env_values = true, value_name = "URL", required = true)]
    database_url: Option<String>,

    #[command(flatten)]
    allow_net: AllowNet,
    #[command(flatten)]
    standalone: Standalone,
    #[command(flatten)]
    outbound: waypost_outbound::Config,
    #[command(flatten)]
    wellknown: waypost_wellknown::Config,
}

pub async fn wellknown(flags: WellKnownFlags) -> anyhow::Result<()> {
    let start = async |process: &mut Process| {
        let database = waypost_runtime::postgres::Database::new(flags.database_url.as_deref().unwrap_or_default())?;
        let networks = flags.allow_net.networks(&flags.listeners.addresses());
        let outbound = waypost_outbound::Client::new(&flags.outbound, networks)?;
        let listeners = ServiceListeners::open(&flags.listeners)?;

        process.needs_database(&database);
        let routes = Routes::new(waypost_wellknown::service(flags.wellknown, &database, outbound, &process.shutdown));
        Ok(listeners.serve(process, well_known_server::SERVICE_NAME, routes).await)
    };
    flags.standalone.run("waypost-wellknown", start).await
}
