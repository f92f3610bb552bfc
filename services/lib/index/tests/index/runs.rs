//! Adding, removing and merging.

use std::collections::{BTreeMap, BTreeSet};

use rand::{RngExt, SeedableRng, rngs::StdRng};
use waypost_index::{changes::Changes, directory, merge::Merger, providers};

use crate::{Index, PROVIDER, adding};

#[tokio::test]
async fn any_mix_of_adding_removing_and_merging_reads_like_the_model() {
    const ITEMS: u32 = 40_000;
    let index = Index::new().await;
    let mut random = StdRng::seed_from_u64(7);
    let mut model: BTreeMap<u8, BTreeSet<u32>> = BTreeMap::new();
    let mut merger = Merger::new(index.pool.clone()).with_step_entries(3_000);
    let mut rounds_in_mid_merge = 0;

    for round in 0..40 {
        let mut changes = Changes::default();
        for _ in 0..random.random_range(1..4) {
            let context = random.random_range(0..6);
            if random.random_ratio(1, 4) {
                changes.remove_context(PROVIDER, &[context]);
                model.remove(&context);
            } else {
                let count = if random.random() { 9_000 } else { random.random_range(0..3_000) };
                let items: Vec<_> = (0..count).map(|_| random.random_range(0..ITEMS)).collect();
                index.add_entries(&mut changes, items.clone());
                changes.put_context(adding(&[context], None), b"metadata");
                model.entry(context).or_default().extend(items);
            }
        }
        index.commit(changes, None).await;
        index.age_runs().await;
        for _ in 0..random.random_range(0..12) {
            merger.step().await.unwrap();
            // So the outlines are sometimes current, sometimes partial and sometimes out of date.
            if random.random_ratio(1, 3) {
                index.load_outlines(random.random()).await;
            }
        }
        rounds_in_mid_merge += index.number("select count(*) from index_runs where first_position > 0").await.min(1);

        let sample: Vec<_> = (0..500).map(|_| random.random_range(0..ITEMS + 1_000)).collect();
        for (item, found) in sample.iter().zip(index.find(&sample).await) {
            let expected = model.iter().filter(|(_, items)| items.contains(item)).map(|(&context, _)| vec![context]);
            assert_eq!(found, BTreeSet::from_iter(expected), "item {item} in round {round}");
        }
    }
    assert!(rounds_in_mid_merge > 10, "only {rounds_in_mid_merge} rounds read a half-merged index");
}

#[tokio::test]
async fn merging_drops_repeats_and_removed_contexts_and_keeps_the_counts_right() {
    let index = Index::new().await;
    index.advertise(1, 0..10_000).await;
    index.advertise(1, 5_000..15_000).await;
    index.advertise(2, 15_000..25_000).await;
    index.remove(2).await;

    index.merge_all(Merger::new(index.pool.clone())).await;

    assert_eq!(index.number("select count(*) from index_runs").await, 1);
    assert_eq!(index.number("select sum(length(entries)) / 16 from index_pages").await, 15_000);
    assert_eq!(directory::entry_count(&index.pool).await.unwrap(), 15_000);
    assert_eq!(index.count_found(0..25_000).await, 15_000);
}

#[tokio::test]
async fn a_sweep_takes_removed_entries_out_of_a_settled_run_and_out_of_the_recent_rows() {
    let index = Index::new().await;
    index.advertise(1, 0..60_000).await;
    index.advertise(2, 60_000..70_000).await;
    index.merge_all(Merger::new(index.pool.clone())).await;
    index.advertise(1, 70_000..70_100).await;
    index.advertise(2, 70_100..70_200).await;

    index.remove(1).await;
    index.merge_all(Merger::new(index.pool.clone())).await;

    assert_eq!(directory::entry_count(&index.pool).await.unwrap(), 10_100);
    assert_eq!(index.number("select count(*) from contexts").await, 1);
    assert_eq!(index.count_found(59_000..70_200).await, 10_100);
}

#[tokio::test]
async fn steps_smaller_than_a_key_range_from_two_mergers_at_once_lose_nothing() {
    let index = Index::new().await;
    index.advertise(1, 0..30_000).await;
    index.advertise(2, 30_000..40_000).await;

    let merger = || Merger::new(index.pool.clone()).with_step_entries(100);
    tokio::join!(index.merge_all(merger()), index.merge_all(merger()));

    assert_eq!(index.number("select count(distinct run) from index_pages").await, 1);
    assert_eq!(index.number("select sum(length(entries)) / 16 from index_pages").await, 40_000);
    assert_eq!(index.count_found(0..40_000).await, 40_000);
}

#[tokio::test]
async fn small_advertisements_make_no_run_until_there_are_enough_to_pack() {
    let index = Index::new().await;
    for context in 0..7 {
        index.advertise(context, u32::from(context) * 5_000..u32::from(context + 1) * 5_000).await;
    }
    assert_eq!(index.number("select count(*) from index_runs").await, 0);

    index.merge_all(Merger::new(index.pool.clone())).await;

    assert_eq!(index.number("select count(*) from index_recent").await, 0);
    assert_eq!(index.count_found(0..35_000).await, 35_000);
}

#[tokio::test]
async fn staged_entries_appear_together_with_the_last_and_go_with_their_context() {
    let index = Index::new().await;
    index.advertise(1, 0..10).await;
    let unfinished = |staged| Some(adding(&[1], staged));
    let mut staged = None;
    for items in [10..9_000, 9_000..18_000] {
        let mut changes = Changes::default();
        index.add_entries(&mut changes, items);
        staged = index.commit(changes, unfinished(staged)).await;
    }
    index.merge_all(Merger::new(index.pool.clone())).await;
    assert_eq!(index.count_found(0..20_000).await, 10);

    let mut changes = Changes::default();
    index.add_entries(&mut changes, 18_000..20_000);
    changes.put_context(adding(&[1], staged), b"newer");
    index.commit(changes, None).await;
    assert_eq!(index.count_found(0..20_000).await, 20_000);
    assert_eq!(index.number("select count(*) from contexts where metadata <> 'newer'").await, 0);
    assert_eq!(providers::entries(&index.pool, PROVIDER).await.unwrap(), 20_000);

    index.remove(1).await;
    assert_eq!(index.count_found(0..20_000).await, 0);
    assert_eq!(providers::entries(&index.pool, PROVIDER).await.unwrap(), 0);
}

#[tokio::test]
async fn one_multihash_under_100_000_contexts_is_found_whole_before_and_after_merging() {
    let index = Index::new().await;
    for part in 0..4_u32 {
        let mut changes = Changes::default();
        for context in part * 25_000..(part + 1) * 25_000 {
            index.add_entries(&mut changes, [0, context + 1]);
            changes.put_context(adding(&context.to_be_bytes(), None), b"metadata");
        }
        index.commit(changes, None).await;
    }
    assert_eq!(index.find(&[0]).await[0].len(), 100_000);

    index.merge_all(Merger::new(index.pool.clone()).with_step_entries(50_000)).await;

    assert_eq!(index.number("select count(*) from index_runs").await, 1);
    assert_eq!(index.find(&[0]).await[0].len(), 100_000);
    assert_eq!(index.count_found(1..10_001).await, 10_000);
}
