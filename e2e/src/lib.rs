//! Tests from outside: real processes, real clients, benchmarks.
