//! Publishes files without an IPFS node: turns them into blocks, serves those, and advertises them in an IPNI chain.
//!
//! A [`Library`] serves content from where it lies. A [`Site`] is the same as static files.

#![warn(missing_docs)]

mod catalog;
mod chain;
mod disk;
mod import;
mod library;
mod server;
mod site;

pub use catalog::Catalog;
pub use import::Import;
pub use library::{Library, ServingRight};
pub use server::routes;
pub use site::Site;

/// Where an HTTP host lists the peers that may name it, for each routing system.
const CONSENT_FILES: [&str; 2] = [".well-known/libp2p/amino/providers", ".well-known/libp2p/ipni/providers"];
/// Where a chain lies, on disk and over HTTP.
const CHAIN_FOLDER: &str = "ipni/v1/ad";
