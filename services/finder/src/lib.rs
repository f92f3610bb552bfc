//! Every read of the provider index. It never writes, so its database may be a replica.

mod addresses;
mod directory;
mod find;
mod records;
mod service;
mod session;
mod trace;

use std::sync::Arc;

use opentelemetry::metrics::Counter;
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
    looked_up: Counter<u64>,
}

/// The gRPC service.
pub fn service(database: &Database, networks: Networks, modes: Modes) -> FinderServer<Service> {
    let rules = Arc::new(AddressRules { networks, modes });
    let finder = Finder {
        lookups: Sessions::new(database, "finder-lookups", find::QUERIES_IN_FLIGHT, &rules),
        others: Sessions::new(database, "finder", 4, &rules),
        looked_up: opentelemetry::global::meter("waypost")
            .u64_counter("waypost.finder.lookups")
            .with_description("Multihashes looked up, by whether any record was found")
            .build(),
    };
    FinderServer::new(Service::new(Arc::new(finder)))
}
