//! What tests share: a database each, keys, chains and a mock publisher.
#![allow(clippy::unwrap_used, reason = "a panic is how test support reports a failure")]

mod database;
pub mod outside_data;

pub use database::TestDatabase;
