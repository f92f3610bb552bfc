//! The routers in front of scripted services.
#![allow(clippy::unwrap_used, reason = "a panic is how a test reports a failure")]

mod backend;
mod gate;
mod harness;
mod ipni;
mod routing;
mod streaming;
mod writes;
