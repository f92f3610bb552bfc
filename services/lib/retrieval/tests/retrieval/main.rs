//! Retrieval from content and providers that are out to do harm.
#![allow(clippy::unwrap_used, reason = "a panic is how a test reports a failure")]

mod content;
mod dag;
mod providers;
