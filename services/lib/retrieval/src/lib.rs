//! Gets content from providers that nobody trusts, and serves it as a trustless gateway.
//!
//! A [`Source`] yields only verified blocks. [`Session`] is the one that races providers; [`save`], [`car`] and
//! [`gateway`] walk a DAG through any source, one block at a time.

#![warn(missing_docs)]

mod block;
mod budget;
pub mod car;
mod entries;
mod error;
pub mod gateway;
mod node;
mod provider;
mod resolve;
pub mod save;
mod session;

pub use block::{Block, MAX_BLOCK_BYTES, RAW, Source, Want, inlined};
pub use budget::{MAX_DEPTH, MAX_PENDING_LINKS};
pub use error::{Error, Result};
pub use node::links;
pub use provider::{Bitswap, Transport, best_hints};
pub use session::{Discover, Session};
