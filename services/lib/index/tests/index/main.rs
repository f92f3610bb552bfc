//! The index against a real Postgres, checked by a simple model.

#![allow(clippy::unwrap_used)]

use std::collections::{BTreeMap, BTreeSet};

use rand::{RngExt, SeedableRng, rngs::StdRng};
use sqlx::PgPool;
use waypost_index::{
    Salt,
    changes::{Adding, Changes, Origin},
    directory, lookup,
    merge::Merger,
    providers::{self, Standing},
    puts::{self, Put},
};
use waypost_testkit::TestDatabase;

const PROVIDER: &str = "provider";
const ORIGIN: Origin = Origin { publisher: "publisher", standing: Standing::Served, lineage_floor: 0 };

fn adding(context_id: &[u8], staged: Option<i64>) -> Adding<'_> {
    Adding { position: 1, provider: PROVIDER, context_id, staged }
}

struct Index {
    pool: PgPool,
    salt: Salt,
    _database: TestDatabase,
}

impl Index {
    async fn new() -> Self {
        let database = TestDatabase::start().await;
        let pool = database.database().pool("test", 4, waypost_index::SESSION_SQL);
        Self { salt: Salt::load(&pool).await.unwrap(), pool, _database: database }
    }

    fn add_entries(&self, changes: &mut Changes, items: impl IntoIterator<Item = u32>) {
        changes.add_entries(&Vec::from_iter(items.into_iter().map(|item| self.salt.key(&item.to_be_bytes()))));
    }

    async fn commit(&self, changes: Changes, unfinished: Option<Adding<'_>>) -> Option<i64> {
        let mut transaction = self.pool.begin().await.unwrap();
        let staged = changes.write(&mut transaction, &ORIGIN, unfinished).await.unwrap();
        transaction.commit().await.unwrap();
        staged
    }

    async fn advertise(&self, context: u8, items: impl IntoIterator<Item = u32>) {
        let mut changes = Changes::default();
        self.add_entries(&mut changes, items);
        changes.put_context(adding(&[context], None), b"metadata");
        self.commit(changes, None).await;
    }

    async fn remove(&self, context: u8) {
        let mut changes = Changes::default();
        changes.remove_context(PROVIDER, &[context]);
        self.commit(changes, None).await;
    }

    /// The live context IDs of each item.
    async fn find(&self, items: &[u32]) -> Vec<BTreeSet<Vec<u8>>> {
        let mut connection = self.pool.acquire().await.unwrap();
        let multihashes: Vec<_> = items.iter().map(|item| item.to_be_bytes()).collect();
        let multihashes: Vec<_> = multihashes.iter().map(|bytes| &bytes[..]).collect();
        let matches = lookup::probe(&mut connection, &self.salt, &multihashes, 1_000_000, 1).await.unwrap().0;
        let numbers: Vec<_> = matches.iter().flat_map(|matches| matches.contexts.clone()).collect();
        let live = lookup::contexts(&mut connection, &numbers).await.unwrap();
        let ids: BTreeMap<_, _> = live.into_iter().map(|context| (context.number, context.context_id)).collect();
        matches
            .iter()
            .map(|found| found.contexts.iter().filter_map(|number| ids.get(number).cloned()).collect())
            .collect()
    }

    async fn count_found(&self, items: std::ops::Range<u32>) -> usize {
        self.find(&Vec::from_iter(items)).await.iter().filter(|contexts| !contexts.is_empty()).count()
    }

    async fn number(&self, query: &'static str) -> i64 {
        sqlx::query_scalar(query).fetch_one(&self.pool).await.unwrap()
    }

    /// Makes the index look quiet, which is when it is merged furthest.
    async fn age_runs(&self) {
        sqlx::query("update index_runs set created_at = now() - interval '1 hour'").execute(&self.pool).await.unwrap();
    }

    async fn merge_all(&self, mut merger: Merger) {
        self.age_runs().await;
        for _ in 0..10_000 {
            if merger.step().await.unwrap().is_none() {
                return;
            }
        }
        panic!("merging does not end");
    }
}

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

#[tokio::test]
async fn expiry_deletes_only_what_has_expired_and_remembers_the_peer_for_longer() {
    let index = Index::new().await;
    let (past, future) = (1_000, 4_000_000_000_000);
    for (peer, expires_at, forget_at) in [("gone", past, past), ("expired", past, future), ("live", future, future)] {
        let put = Put {
            peer: peer.into(),
            addresses: vec![],
            multihashes: vec![vec![1]],
            signed_at: 0,
            expires_at,
            forget_at,
        };
        puts::store(&index.pool, &[put]).await.unwrap();
    }

    assert!(!puts::delete_expired(&index.pool).await.unwrap());

    let peers = |query| sqlx::query_scalar::<_, String>(query).fetch_all(&index.pool);
    assert_eq!(peers("select peer from put_records").await.unwrap(), ["live"]);
    assert_eq!(peers("select id from put_peers order by id").await.unwrap(), ["expired", "live"]);
}

#[tokio::test]
async fn records_stored_together_end_as_if_stored_one_by_one() {
    let put = |peer: &str, signed_at, expires_at, addresses: &[&str], keys: &[u8]| Put {
        peer: peer.into(),
        addresses: addresses.iter().map(|address| (*address).into()).collect(),
        multihashes: keys.iter().map(|key| vec![*key]).collect(),
        signed_at,
        expires_at,
        forget_at: expires_at,
    };
    let all = [
        put("a", 1, 9_000, &["old"], &[1, 2, 2]),
        put("b", 5, 2_000, &[], &[1]),
        put("a", 3, 4_000, &["new", "er"], &[2, 3]),
        put("a", 3, 1_000, &["tie"], &[3]),
    ];
    let (together, apart) = (Index::new().await, Index::new().await);

    let mut stored = puts::store(&together.pool, &all).await.unwrap();
    for one in all.chunks(1) {
        puts::store(&apart.pool, one).await.unwrap();
    }

    stored.sort_by(|one, other| one.peer.cmp(&other.peer));
    assert_eq!(Vec::from_iter(stored.iter().map(|it| (&*it.peer, it.added, it.total))), [("a", 3, 3), ("b", 1, 1)]);
    let rows = "select p::text from put_peers p union all select r::text from put_records r order by 1";
    let rows = async |index: &Index| sqlx::query_scalar::<_, String>(rows).fetch_all(&index.pool).await.unwrap();
    assert_eq!(rows(&together).await, rows(&apart).await);
    assert!(rows(&together).await.iter().any(|row| row.starts_with("(a,\"{new,er}\"")));
}
