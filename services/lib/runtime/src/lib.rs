//! What every service needs in order to run: listeners, gRPC channels, Postgres, health, shutdown and telemetry.

pub mod background;
pub mod batch;
pub mod flags;
pub mod grpc;
pub mod health;
pub mod http;
pub mod postgres;
pub mod shutdown;
pub mod telemetry;
pub mod traffic;

/// The release, as `/health` and telemetry report it.
pub const VERSION: &str = env!("CARGO_PKG_VERSION");

/// Gives rustls the default provider that HTTP clients need. Calling it again does no harm.
pub fn install_tls_provider() {
    let _ = tls_provider().install_default();
}

#[allow(deprecated, reason = "ring lacks post-quantum key exchange, but the rest of the workspace builds on it")]
fn tls_provider() -> rustls::crypto::CryptoProvider {
    rustls::crypto::ring::default_provider()
}
