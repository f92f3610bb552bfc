//! The client against servers of the tests' own, all on loopback.
#![allow(clippy::unwrap_used, reason = "a panic is how a test reports a failure")]

mod certificates;
mod fetching;
mod server;
