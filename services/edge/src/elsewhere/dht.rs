//! The same questions, put to the DHT through the `p2p` service.

use futures::{StreamExt, TryFutureExt, TryStreamExt, stream};
use tonic::{Code, Status};
use waypost_formats::name::Name;
use waypost_proto::{DhtKey, DhtNameRecord, DhtPeers, p2p_client::P2pClient};
use waypost_runtime::grpc::Channel;

use super::{Answers, Failed, Subject, providers::Foreign};

pub(super) fn records(mut p2p: P2pClient<Channel>, subject: &Subject) -> Answers<Vec<Foreign>> {
    let key = DhtKey { key: subject.multihash() };
    let lists = match subject {
        Subject::Content(_) => {
            async move { Ok(p2p.find_providers(key).await?.into_inner()) }.try_flatten_stream().boxed()
        }
        Subject::Peer(_) => {
            stream::once(async move { Ok::<_, Status>(p2p.find_addresses(key).await?.into_inner()) }).boxed()
        }
    };
    lists.map_ok(|DhtPeers { peers }| peers.into_iter().map(Foreign::from).collect()).map_err(Failed::from).boxed()
}

/// Unverified.
pub(super) fn name_records(mut p2p: P2pClient<Channel>, name: &Name) -> Answers<Vec<u8>> {
    let key = DhtKey { key: name.0.to_bytes() };
    let found = async move { Ok(p2p.find_name_records(key).await?.into_inner()) }.try_flatten_stream();
    found.map_ok(|found| found.record).map_err(Failed::from).boxed()
}

pub(super) async fn put_name(mut p2p: P2pClient<Channel>, name: &Name, record: Vec<u8>) -> Result<(), Failed> {
    match p2p.put_name_record(DhtNameRecord { name: name.0.to_bytes(), record }).await {
        Err(status) if status.code() != Code::Unimplemented => Err(status.into()),
        _ => Ok(()),
    }
}
