//! Calls between services, within one process or across several.

mod channel;
mod replicas;
mod server;
mod tls;

pub use channel::Channel;
pub use server::serve;
pub use tls::Tls;

/// HTTP/2 flow-control windows. The default of 64 KiB would cost a large block many round trips.
const STREAM_WINDOW: u32 = 4 << 20;
const CONNECTION_WINDOW: u32 = 16 << 20;
