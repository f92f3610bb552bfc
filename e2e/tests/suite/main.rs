//! Waypost from outside: the real binary on a real database, in one process and as separate services.
#![allow(clippy::unwrap_used, reason = "helpers of tests fail by panicking too")]

mod admin;
mod announces;
mod availability;
mod backups;
mod bad_chains;
mod chains;
mod consent;
mod crashes;
mod explain;
mod failovers;
mod find_command;
mod gateway;
mod health;
mod limits;
mod name_history;
mod names;
mod outages;
mod overload;
mod p2p;
mod policy;
mod private_postgres;
mod providing;
mod reads;
mod schema;
mod shutdown;
mod signed_puts;
mod smoke;
mod telemetry;
mod trust;
mod upstream;
