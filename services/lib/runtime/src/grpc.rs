//! Calls between services, within one process or across several.

mod channel;
mod replicas;
mod server;
mod tls;

pub use channel::Channel;
pub use server::serve;
pub use tls::Tls;

/// HTTP/2 flow-control windows for requests. The default of 64 KiB would cost a large block many round trips.
const STREAM_WINDOW: u32 = 4 << 20;
const CONNECTION_WINDOW: u32 = 16 << 20;
/// A streamed reply is read at the pace of the edge's client, and keeps its share of the connection's window while that
/// client stalls. So that window must outlast all of the edge's streams, or they would block every other call.
const REPLY_STREAM_WINDOW: u32 = 512 << 10;
const REPLY_CONNECTION_WINDOW: u32 = 1 << 30;
