//! The ipns service: stores the best record of each name, in both forms, and resolves names.

#![warn(missing_docs)]

mod history;
mod service;
mod store;
mod verifier;

pub use service::Service;
use waypost_proto::ipns_server::IpnsServer;
use waypost_runtime::{grpc::Channel, postgres::Database, shutdown::Shutdown};

/// The gRPC service. It also starts the collection of expired records, which ends at shutdown.
pub fn service(database: &Database, verifier: Channel, shutdown: &Shutdown) -> IpnsServer<Service> {
    // Apart, so that writers queueing for one name's lock never hold up a lookup.
    let reads = database.pool("ipns reads", 2, "");
    let writes = database.pool("ipns writes", 4, store::WRITER_SESSION);
    shutdown.spawn_until_requested(writes.clone().run(store::keep_collecting));
    IpnsServer::new(Service::new(reads, writes, verifier))
}
