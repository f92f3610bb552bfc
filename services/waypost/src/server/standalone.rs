//! One service to a process. With the default flags, the processes of one machine find each other.

use anyhow::Context;
use tonic::service::Routes;
use waypost_edge::Backends;
use waypost_formats::network::Networks;
use waypost_ingester::Parts;
use waypost_proto::{finder_server, ingester_server, verifier_server};
use waypost_runtime::grpc::{self, Channel};

use super::{
    flags::{AllowNet, DatabaseUrl, GrpcListeners, HttpListeners, Migration},
    process::{self, Listener, Process},
};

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

    #[command(flatten)]
    allow_net: AllowNet,
    #[command(flatten)]
    edge: waypost_edge::Config,
    #[command(flatten)]
    process: process::Flags,
}

pub async fn edge(flags: EdgeFlags) -> anyhow::Result<()> {
    process::run("waypost-edge", &flags.process, async |process| {
        let finder = Channel::remote(&flags.finder_url).context("--finder-url")?;
        let ingester = Channel::remote(&flags.ingester_url).context("--ingester-url")?;
        let listeners = EdgeListeners::open(&flags.listeners)?;
        let EdgeListeners { public, ingest, admin } = &listeners;
        let greeting = format!("The edge is ready: {}, ingest {}, admin {}", public.url, ingest.url, admin.url);

        // Not the ingester: lookups are worth serving while writes are down.
        process.needs_service("finder", &finder);
        let networks = flags.allow_net.networks(&flags.listeners.addresses());
        listeners.serve(process, &flags.edge, networks, Backends { finder, ingester });
        Ok(greeting)
    })
    .await
}

#[derive(clap::Args)]
pub struct VerifierFlags {
    #[command(flatten)]
    listeners: GrpcListeners<3010>,
    #[command(flatten)]
    process: process::Flags,
}

pub async fn verifier(flags: VerifierFlags) -> anyhow::Result<()> {
    process::run("waypost-verifier", &flags.process, async |process| {
        let listeners = ServiceListeners::open(&flags.listeners)?;
        Ok(listeners.serve(process, verifier_server::SERVICE_NAME, Routes::new(waypost_verifier::service())).await)
    })
    .await
}

#[derive(clap::Args)]
pub struct IngesterFlags {
    #[command(flatten)]
    listeners: GrpcListeners<3020>,

    /// Where the verifier listens
    #[arg(long, env = "WAYPOST_VERIFIER_URL", default_value = "http://127.0.0.1:3010", value_name = "URL")]
    verifier_url: String,

    #[command(flatten)]
    database: DatabaseUrl,
    #[command(flatten)]
    migration: Migration,
    #[command(flatten)]
    allow_net: AllowNet,
    #[command(flatten)]
    outbound: waypost_outbound::Config,
    #[command(flatten)]
    ingester: waypost_ingester::Config,
    #[command(flatten)]
    process: process::Flags,
}

pub async fn ingester(flags: IngesterFlags) -> anyhow::Result<()> {
    process::run("waypost-ingester", &flags.process, async |process| {
        let database = flags.database.database()?;
        let verifier = Channel::remote(&flags.verifier_url).context("--verifier-url")?;
        let networks = flags.allow_net.networks(&flags.listeners.addresses());
        let outbound = waypost_outbound::Client::new(&flags.outbound, networks.clone())?;
        let listeners = ServiceListeners::open(&flags.listeners)?;

        process.migrate(&database, &flags.migration).await?;
        process.needs_database(&database);
        process.needs_service("verifier", &verifier);
        let parts = Parts { database, verifier, outbound, networks, shutdown: process.shutdown.clone() };
        let routes = Routes::new(waypost_ingester::service(flags.ingester, parts));
        Ok(listeners.serve(process, ingester_server::SERVICE_NAME, routes).await)
    })
    .await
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
    process: process::Flags,
}

pub async fn finder(flags: FinderFlags) -> anyhow::Result<()> {
    process::run("waypost-finder", &flags.process, async |process| {
        let database = flags.database.database()?;
        let networks = flags.allow_net.networks(&flags.listeners.addresses());
        let listeners = ServiceListeners::open(&flags.listeners)?;

        process.needs_database(&database);
        let routes = Routes::new(waypost_finder::service(&database, networks));
        Ok(listeners.serve(process, finder_server::SERVICE_NAME, routes).await)
    })
    .await
}

/// The open ports of the edge, alone or within `serve`.
pub(super) struct EdgeListeners {
    pub public: Listener,
    pub ingest: Listener,
    pub admin: Listener,
}

impl EdgeListeners {
    pub fn open(flags: &HttpListeners) -> anyhow::Result<Self> {
        Ok(Self {
            public: Listener::open("--listen", flags.listen)?,
            ingest: Listener::open("--ingest-listen", flags.ingest_listen)?,
            admin: Listener::open("--admin-listen", flags.admin_listen)?,
        })
    }

    pub fn serve(self, process: &Process, config: &waypost_edge::Config, networks: Networks, backends: Backends) {
        let routers = waypost_edge::routers(config, networks, backends, process.readiness.clone());
        process.serve(self.public, routers.public);
        process.serve(self.ingest, routers.ingest);
        process.serve_admin(self.admin);
    }
}

/// The open ports of any other service.
struct ServiceListeners {
    grpc: Listener,
    admin: Listener,
}

impl ServiceListeners {
    fn open<const PORT: u16>(flags: &GrpcListeners<PORT>) -> anyhow::Result<Self> {
        Ok(Self {
            grpc: Listener::open("--grpc-listen", flags.grpc_listen)?,
            admin: Listener::open("--admin-listen", flags.admin_listen)?,
        })
    }

    /// Returns the greeting.
    async fn serve(self, process: &Process, name: &'static str, routes: Routes) -> String {
        let greeting = format!("{name} is ready: {}, admin {}", self.grpc.url, self.admin.url);
        grpc::serve(self.grpc.socket, name, routes, &process.readiness, &process.shutdown).await;
        process.serve_admin(self.admin);
        greeting
    }
}
