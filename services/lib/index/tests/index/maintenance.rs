//! Flushing, merging and sweeping, alone and in each other's way.

use std::sync::Arc;

use waypost_index::{
    Error,
    changes::Changes,
    extended::{self, ExtendedList, ExtendedMember},
    maintenance::{Collector, Garbage, Sweeper},
};
use waypost_testkit::TestDatabase;

use crate::node::{BITSWAP, HOUR, Node, adding, now, put};

const ENTRIES: &str = "select coalesce(sum(served_entries), 0)::bigint from segments";

async fn collect(node: &Node, garbage: Garbage) -> usize {
    let (mut collector, mut steps) = (Collector::new(garbage, node.pool.clone(), Arc::clone(&node.writer)), 0);
    while collector.step().await.unwrap() {
        steps += 1;
    }
    steps
}

#[tokio::test]
async fn merging_drops_repeats_and_a_sweep_drops_removed_contexts_with_their_rows() {
    let database = TestDatabase::start().await;
    let node = Node::new(&database).await;
    for _ in 0..4 {
        node.advertise("provider", b"kept", 0..9_000).await;
    }
    node.tidy().await;
    assert_eq!(node.number(ENTRIES).await, 9_000);

    node.advertise("provider", b"in a segment", 10_000..19_000).await;
    node.advertise("provider", b"in the tail", 20_000..20_010).await;
    node.remove("provider", b"in a segment").await;
    node.remove("provider", b"in the tail").await;
    node.tidy().await;

    assert_eq!((node.number(ENTRIES).await, node.number("select count(*) from contexts").await), (9_000, 1));
    assert_eq!([node.peers(8_999).await.len(), node.peers(10_000).await.len()], [1, 0]);
}

#[tokio::test]
async fn a_sweep_marks_and_forgets_in_batches() {
    let database = TestDatabase::start().await;
    let node = Node::new(&database).await;
    node.execute(
        "insert into contexts (state, entries, position, publisher, provider, context_id, metadata)
        select 'removed', 1, number, '', '', '', '' from generate_series(1, 25000) number",
    )
    .await;
    let (mut sweeper, mut states) = (Sweeper::new(node.pool.clone()).with_threshold(1), Vec::new());

    while sweeper.step().await.unwrap() {
        states.push(node.number("select count(*) from contexts where state = 'sweeping'").await);
    }

    assert_eq!(states, [10_000, 20_000, 25_000, 15_000, 5_000, 0]);
}

#[tokio::test]
async fn a_merge_that_fails_leaves_the_others_their_turn() {
    let database = TestDatabase::start().await;
    let node = Node::new(&database).await;
    for round in 0..4 {
        node.advertise("provider", b"context", [round]).await;
        node.put(&[&[put("peer", round * 10..round * 10 + 10, now() / HOUR * HOUR + 30 * HOUR)]]).await;
        assert!(node.flusher().step().await.unwrap());
    }
    node.execute("delete from segment_files where name = (select name from segments where window_end is null limit 1)")
        .await;
    node.age_segments().await;
    let mut merger = node.merger();

    assert!(matches!(merger.step().await, Err(Error::Storage(waypost_storage::Error::Missing(_)))));

    assert_eq!(merger.step().await.unwrap(), Some(40));
    assert_eq!(merger.step().await.unwrap(), None);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn two_replicas_that_take_the_same_steps_lose_and_repeat_nothing() {
    let database = TestDatabase::start().await;
    let nodes = [Node::new(&database).await, Node::new(&database).await];
    let is_fine = |outcome: Result<bool, Error>| matches!(outcome, Ok(_) | Err(Error::Superseded));
    for round in 0..4 {
        nodes[0].advertise("provider", &[round as u8], round * 500..round * 500 + 500).await;
        let [mut one, mut other] = nodes.each_ref().map(Node::flusher);
        let outcomes: [_; 2] = tokio::join!(one.step(), other.step()).into();
        assert!(outcomes.into_iter().all(is_fine));
    }
    nodes[0].age_segments().await;
    // As if each claim had lapsed at once.
    nodes[0]
        .execute(
            "create function lapse() returns trigger language plpgsql as
                $$ begin new.claimed_until := '-infinity'; return new; end $$;
            create trigger lapse before update on merges for each row execute function lapse()",
        )
        .await;

    let merge = async |node: &Node| {
        let mut merger = node.merger().with_segment_entries(200);
        while !matches!(
            merger.step().await.inspect_err(|error| assert!(matches!(error, Error::Superseded), "{error}")),
            Ok(None)
        ) {}
    };
    tokio::join!(merge(&nodes[0]), merge(&nodes[1]));

    assert_eq!(
        (nodes[0].number(ENTRIES).await, nodes[0].number("select count(distinct run) from segments").await),
        (2_000, 1)
    );
    for item in (0..2_000).step_by(13) {
        assert_eq!(nodes[1].peers(item).await.len(), 1, "{item}");
    }
}

#[tokio::test]
async fn the_segment_of_a_commit_that_never_came_is_collected() {
    let database = TestDatabase::start().await;
    let node = Node::new(&database).await;
    let (mut changes, mut write) = (Changes::default(), node.begin().await);
    node.add_entries(&mut changes, 0..9_000);
    changes.put_context(adding("provider", b"context", None), BITSWAP);
    changes.write(&mut write, &crate::node::origin("provider"), None).await.unwrap();
    write.pack_entries().await.unwrap();
    drop(write);
    assert_eq!(collect(&node, Garbage::UnusedSegments).await, 0);

    node.execute("update unused_segments set delete_at = now() - interval '1 second'").await;

    assert_eq!(collect(&node, Garbage::UnusedSegments).await, 1);
    assert_eq!(node.number("select count(*) from segment_files").await, 0);
}

#[tokio::test]
async fn a_window_is_dropped_whole_a_day_after_its_end() {
    let database = TestDatabase::start().await;
    let node = Node::new(&database).await;
    let records = [(1, -30), (2, -3), (3, 3)].map(|(item, hours)| put("peer", [item], now() + hours * HOUR));
    node.put(&[&records]).await;
    node.tidy().await;

    collect(&node, Garbage::ExpiredWindows).await;

    node.replica.settle().await.unwrap();
    for (item, remembered, served) in [(1, 0, 0), (2, 1, 0), (3, 1, 1)] {
        let matches = node.replica.matches(&crate::node::multihash(item)).await.unwrap();
        assert_eq!((matches.puts.len(), node.peers(item).await.len()), (remembered, served), "{item}");
    }
}

#[tokio::test]
async fn ending_all_lists_takes_effect_at_once_and_deletes_them_in_batches() {
    let database = TestDatabase::start().await;
    let node = Node::new(&database).await;
    let list = |context_id: Vec<u8>, members: &[&str]| {
        let member = |peer: &&str| ExtendedMember {
            peer: (*peer).into(),
            addresses: vec!["/ip4/1.2.3.4/tcp/1".into()],
            metadata: vec![],
        };
        ExtendedList { context_id, overrides: false, members: members.iter().map(member).collect() }
    };
    let mut changes = Changes::default();
    (0..1_200_u16).for_each(|id| changes.provider("provider").set_extended(list(id.to_be_bytes().into(), &["member"])));
    node.commit("provider", &changes, None).await;
    node.advertise("provider", &[0, 1], [1]).await;
    assert_eq!(node.peers(1).await.len(), 2);

    let mut changes = Changes::default();
    changes.provider("provider").set_extended(list(vec![], &[]));
    changes.provider("provider").set_extended(list(vec![0, 2], &["newcomer"]));
    node.commit("provider", &changes, None).await;

    assert_eq!(node.peers(1).await.len(), 1);
    assert_eq!(
        extended::of_providers(&mut node.pool.acquire().await.unwrap(), &["provider"], 10).await.unwrap().len(),
        1
    );
    assert_eq!(collect(&node, Garbage::VoidLists).await, 2);
    assert_eq!(node.number("select count(*) from extended_lists").await, 1);
}
