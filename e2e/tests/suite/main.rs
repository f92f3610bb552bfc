//! Waypost from outside: the real binary on a real database, in one process and as separate services.
#![allow(clippy::unwrap_used, reason = "helpers of tests fail by panicking too")]

mod smoke;
