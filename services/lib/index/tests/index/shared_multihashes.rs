//! A multihash in very many contexts.

use waypost_index::{changes::Changes, replica::Shape};
use waypost_testkit::TestDatabase;

use crate::node::{BITSWAP, Node, adding};

const CONTEXTS: u32 = 9_000;

/// One provider has it in many contexts, between two that have it in one.
async fn crowd_out(node: &Node, metadata: impl Fn(u32) -> Vec<u8>) {
    node.advertise("first", b"context", [1]).await;
    let mut changes = Changes::default();
    for number in 0..CONTEXTS {
        node.add_entries(&mut changes, [1]);
        changes.put_context(adding("vast", &number.to_be_bytes(), None), &metadata(number));
    }
    node.commit("vast", &changes, None).await;
    node.advertise("last", b"context", [1]).await;
}

async fn peers(node: &Node, shape: Shape) -> Vec<String> {
    node.find_in_parts(1, shape, 64 << 10).await.into_iter().map(|record| record.peer_id).collect()
}

#[tokio::test]
async fn no_provider_is_pushed_out_or_to_the_back_by_anothers_contexts() {
    let database = TestDatabase::start().await;
    // Far too little to hold them all.
    let node = Node::start(&database, true, 20_000, None).await;
    crowd_out(&node, |_| BITSWAP.to_vec()).await;

    let every = peers(&node, Shape::Every).await;

    assert_eq!((every.len(), &*every[0], &*every[101]), (CONTEXTS as usize + 2, "first", "last"));
    assert_eq!(peers(&node, Shape::Distinct).await, ["first", "vast", "last"]);
}

#[tokio::test]
async fn a_sample_has_a_hundred_of_each_provider_and_protocol() {
    let database = TestDatabase::start().await;
    let node = Node::new(&database).await;
    let graphsync = |number: u32| [&[0x90, 0x12, 0xa1, 0x61, b'n', 0x44][..], &number.to_be_bytes()].concat();
    crowd_out(&node, |number| if number == CONTEXTS - 1 { BITSWAP.to_vec() } else { graphsync(number) }).await;

    assert_eq!(peers(&node, Shape::Sample).await.len(), 1 + 100 + 1 + 1);
    assert_eq!(peers(&node, Shape::Distinct).await.len(), CONTEXTS as usize + 2);
}

#[tokio::test]
async fn contexts_that_outgrow_memory_are_read_from_the_disk_and_not_from_postgres() {
    let (database, cache) = (TestDatabase::start().await, tempfile::tempdir().unwrap());
    let node = Node::start(&database, true, 40_000, Some(cache.path())).await;
    crowd_out(&node, |_| BITSWAP.to_vec()).await;
    node.remove("vast", &7_u32.to_be_bytes()).await;

    let mut lock = node.pool.begin().await.unwrap();
    sqlx::raw_sql("lock contexts").execute(&mut *lock).await.unwrap();

    assert_eq!(peers(&node, Shape::Every).await.len(), CONTEXTS as usize + 1);
}
