//! The provider index: its SQL and its page layout. The ingester writes it and the finder reads it.
//!
//! Advertised multihashes become [`Key`]s, stored beside a context number in immutable sorted runs of packed pages.
//! Signed PUTs expire, so they are ordinary rows. `docs/index.md` explains the layout.

pub mod changes;
pub mod consents;
mod contexts;
pub mod directory;
mod entries;
pub mod extended;
mod key;
pub mod lookup;
pub mod merge;
pub mod outline;
mod page;
pub mod providers;
pub mod purge;
pub mod puts;
pub mod runs;
pub mod standing;
pub mod trace;
pub mod usage;

pub use entries::MAX_CONTEXTS_PER_MULTIHASH;
pub use key::{Key, Salt};

/// Session settings for every connection that uses this crate.
///
/// Left to itself Postgres would plan every lookup afresh. But a plan made once may date from when the tables were
/// empty, so statements are written to leave it no bad choice: a join is a lateral subquery fenced by `offset 0` or
/// `limit`, an update finds its rows by `ctid`, and a condition that suits the wrong index is wrapped in `is true`.
pub const SESSION_SQL: &str = "set plan_cache_mode = force_generic_plan; set enable_seqscan = off; \
    set enable_hashjoin = off; set enable_mergejoin = off; set max_parallel_workers_per_gather = 0";
