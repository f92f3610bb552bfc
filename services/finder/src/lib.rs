//! Every read of the provider index. It never writes, so its database may be a replica.

mod addresses;
mod contexts;
mod directory;
mod find;
mod outlines;
mod records;
mod service;
mod session;
mod trace;

use std::sync::Arc;

use opentelemetry::metrics::Counter;
pub use service::Service;
use waypost_formats::network::Networks;
use waypost_index::{consents::Modes, outline::Outlines};
use waypost_proto::finder_server::FinderServer;
use waypost_runtime::{background::Background, flags::size, postgres::Database, shutdown::Shutdown, traffic::Traffic};

use crate::{addresses::AddressRules, session::Sessions};

/// The finder's flags.
#[derive(clap::Args, Clone, Debug)]
#[group(id = "finder")]
#[command(next_help_heading = "Lookups")]
pub struct Config {
    /// Memory for the filters and page directories that speed lookups up. 1.5 bytes for each multihash is all they need
    #[arg(long, env = "WAYPOST_LOOKUP_MEMORY", value_name = "SIZE", default_value = "64MiB", value_parser = size)]
    lookup_memory: u64,
}

/// What all reads share.
struct Finder {
    /// For batched lookups alone, so that a long listing never delays one.
    lookups: Sessions,
    others: Sessions,
    outlines: Outlines,
    traffic: Traffic,
    looked_up: Counter<u64>,
}

/// The gRPC service. Its background work ends at shutdown.
pub fn service(
    config: &Config,
    database: &Database,
    networks: Networks,
    modes: Modes,
    background: &Background,
    shutdown: &Shutdown,
) -> FinderServer<Service> {
    let rules = Arc::new(AddressRules { networks, modes });
    let finder = Arc::new(Finder {
        lookups: Sessions::new(database, "finder-lookups", find::QUERIES_IN_FLIGHT, &rules),
        others: Sessions::new(database, "finder", 4, &rules),
        outlines: Outlines::new(config.lookup_memory.try_into().unwrap_or(usize::MAX)),
        traffic: Traffic::default(),
        looked_up: opentelemetry::global::meter("waypost")
            .u64_counter("waypost.finder.lookups")
            .with_description("Multihashes looked up, by whether any record was found")
            .build(),
    });
    let pool = database.pool("finder-outlines", 1, waypost_index::SESSION_SQL);
    let shared = Arc::clone(&finder);
    let following = pool.run(move |pool| outlines::keep_current(Arc::clone(&shared), pool));
    background.host(|| shutdown.spawn_until_requested(following));
    FinderServer::new(Service::new(finder))
}
