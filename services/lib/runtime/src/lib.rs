//! Telemetry, shutdown, gRPC serving and Postgres for every service.
