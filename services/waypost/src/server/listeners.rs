//! The ports of a process, opened before anything else starts.

use tonic::service::Routes;
use waypost_edge::Backends;
use waypost_formats::network::Networks;
use waypost_runtime::grpc;

use super::{
    flags::{GrpcListeners, HttpListeners},
    process::{Listener, Process},
};

/// The open ports of the edge, alone or within `serve`.
pub struct EdgeListeners {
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
        let is_on_loopback = self.admin.socket.local_addr().is_ok_and(|at| at.ip().to_canonical().is_loopback());
        let admin = if is_on_loopback { routers.admin_on_loopback } else { routers.admin };
        process.serve(self.admin, admin.merge(process.metrics_routes()));
    }
}

/// The open ports of any other service.
pub struct ServiceListeners {
    grpc: Listener,
    admin: Listener,
}

impl ServiceListeners {
    pub fn open<const PORT: u16>(flags: &GrpcListeners<PORT>) -> anyhow::Result<Self> {
        Ok(Self {
            grpc: Listener::open("--grpc-listen", flags.grpc_listen)?,
            admin: Listener::open("--admin-listen", flags.admin_listen)?,
        })
    }

    /// Returns the greeting.
    pub async fn serve(self, process: &Process, name: &'static str, routes: Routes) -> String {
        let greeting = format!("{name} is ready: {}, admin {}", self.grpc.url, self.admin.url);
        grpc::serve(self.grpc.socket, name, routes, process.tls.clone(), &process.readiness, &process.shutdown).await;
        process.serve_admin(self.admin);
        greeting
    }
}
