//! Lookups within one process, which would spend more on encoding than on the lookup.

use tonic::{Status, codegen::BoxStream};

use crate::{Record, Records, Shape};

/// The first records of a multihash, and the rest if there may be more.
pub type FirstRecords = (Vec<Record>, Option<BoxStream<Records>>);

/// What `Find` and `FindAll` give, without gRPC in between.
#[tonic::async_trait]
pub trait LocalFinder: Send + Sync {
    async fn find(&self, multihash: &[u8], shape: Shape) -> Result<FirstRecords, Status>;
}
