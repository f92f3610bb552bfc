//! Every read of the provider index. It never writes, so its database may be a replica.

mod addresses;
mod directory;
mod find;
mod records;
mod service;
mod session;
mod trace;

use std::sync::Arc;

pub use service::Service;
use waypost_formats::network::Networks;
use waypost_index::consents::Modes;
use waypost_proto::finder_server::FinderServer;
use waypost_runtime::postgres::Database;

use crate::{addresses::AddressRules, session::Sessions};

/// What all reads share.
struct Finder {
    /// For batched lookups alone, so that a long listing never delays one.
    lookups: Sessions,
    others: Sessions,
}

/// The gRPC service.
pub fn service(database: &Database, networks: Networks, modes: Modes) -> FinderServer<Service> {
    let rules = Arc::new(AddressRules { networks, modes });
    let finder = Finder {
        lookups: Sessions::new(database, "finder-lookups", find::QUERIES_IN_FLIGHT, &rules),
        others: Sessions::new(database, "finder", 4, &rules),
    };
    FinderServer::new(Service::new(Arc::new(finder)))
}
