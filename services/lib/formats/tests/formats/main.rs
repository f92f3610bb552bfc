//! The crate's public API, one module for each kind of input.
#![allow(clippy::unwrap_used, reason = "a panic is how a test reports a failure")]

mod addresses;
mod advertisements;
mod announces;
mod entries;
mod fuzzed;
mod hinted_uris;
mod identifiers;
mod limits;
mod names;
mod properties;
mod provide;
mod publishing;
mod routing;
mod support;
