//! The commands that run services.

mod flags;
pub mod migrate;
mod process;
pub mod serve;
pub mod standalone;
