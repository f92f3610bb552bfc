//! The commands that run services.

mod flags;
mod listeners;
pub mod migrate;
mod process;
pub mod serve;
pub mod standalone;

pub use flags::listen_address;
