//! The chart and the operator on a real Kubernetes, driven by `helm` and `kubectl`. `make e2e-cluster` runs this in a
//! pod, one test at a time.
#![allow(clippy::unwrap_used, reason = "helpers of tests fail by panicking too")]

mod disruption;
mod own_database;
mod resource;
mod scaling;
mod support;
mod trial;
