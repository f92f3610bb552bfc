//! Calls between services, within one process or across several.

mod channel;
mod server;

pub use channel::Channel;
pub use server::serve;

/// HTTP/2 flow-control windows. The default of 64 KiB would cost a large block many round trips.
const STREAM_WINDOW: u32 = 4 << 20;
const CONNECTION_WINDOW: u32 = 16 << 20;
