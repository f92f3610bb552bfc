//! Outlines spare Postgres work, and never change an answer.

use std::ops::Range;

use waypost_index::{
    lookup::{self, Limits},
    merge::Merger,
    outline::Outlines,
    puts::{self, Put},
};

use crate::Index;

/// What one lookup found, and what it cost the page table.
#[derive(Debug)]
struct Cost {
    found: usize,
    searches: i64,
    pages: i64,
}

impl Index {
    /// Runs of 50,000 and 10,000, which are too unlike to be merged.
    async fn at_rest() -> Self {
        let index = Self::new().await;
        index.advertise(1, 0..50_000).await;
        index.advertise(2, 50_000..60_000).await;
        index.age_runs().await;
        index.load_outlines(false).await;
        index
    }

    async fn cost(&self, items: Range<u32>) -> Cost {
        let counts = "select pg_stat_get_xact_numscans('index_pages_pkey'::regclass),
            pg_stat_get_xact_blocks_fetched('index_pages'::regclass)";
        let mut transaction = self.pool.begin().await.unwrap();
        let before: (i64, i64) = sqlx::query_as(counts).fetch_one(&mut *transaction).await.unwrap();
        let found = self.find_on(&mut transaction, &Vec::from_iter(items)).await;
        let after: (i64, i64) = sqlx::query_as(counts).fetch_one(&mut *transaction).await.unwrap();
        let found = found.iter().filter(|contexts| !contexts.is_empty()).count();
        Cost { found, searches: after.0 - before.0, pages: after.1 - before.1 }
    }
}

#[tokio::test]
async fn at_rest_a_hit_reads_one_page_and_a_miss_hardly_any() {
    let index = Index::at_rest().await;

    let (hits, misses) = (index.cost(49_000..51_000).await, index.cost(60_000..62_000).await);

    assert!(matches!(hits, Cost { found: 2_000, searches: 0, pages: 2_000..2_100 }), "{hits:?}");
    assert!(matches!(misses, Cost { found: 0, searches: 0, pages: ..150 }), "{misses:?}");
    assert_eq!(index.count_found(0..61_000).await, 60_000);
}

#[tokio::test]
async fn whatever_was_committed_after_the_outlines_is_found() {
    let index = Index::at_rest().await;

    index.advertise(3, 70_000..70_100).await;
    let recent = index.cost(70_000..70_200).await;
    assert!(matches!(recent, Cost { found: 100, searches: 0, .. }), "{recent:?}");

    index.advertise(4, 80_000..90_000).await;
    let in_a_new_run = index.cost(80_000..81_000).await;
    assert!(matches!(in_a_new_run, Cost { found: 1_000, searches: 1_000..1_100, .. }), "{in_a_new_run:?}");

    index.load_outlines(true).await;
    index.merge_all(Merger::new(index.pool.clone())).await;
    assert_eq!(index.count_found(45_000..85_000).await, 20_100);
    assert!(!index.outlines.have_pages_moved());
}

#[tokio::test]
async fn a_new_or_half_merged_run_gets_its_filter_only_when_eager() {
    let index = Index::at_rest().await;
    index.advertise(3, 60_000..70_000).await;
    index.age_runs().await;
    let mut merger = Merger::new(index.pool.clone()).with_step_entries(35_000);
    index.load_outlines(false).await;
    merger.step().await.unwrap();
    assert_eq!(index.number("select count(*) from index_runs where first_position > 0").await, 3);

    index.load_outlines(false).await;
    let idle = index.cost(70_000..72_000).await;
    index.load_outlines(true).await;
    let eager = index.cost(70_000..72_000).await;

    assert!(idle.searches > 800 && eager.searches < 150, "{idle:?}, then {eager:?}");
    assert_eq!(index.count_found(0..71_000).await, 70_000);
    index.merge_all(merger).await;
    index.load_outlines(false).await;
    let merged = index.cost(0..71_000).await;
    assert!(matches!(merged, Cost { found: 70_000, searches: 0, .. }), "{merged:?}");
}

#[tokio::test]
async fn pages_that_postgres_has_moved_are_still_found() {
    let index = Index::at_rest().await;

    sqlx::raw_sql("cluster index_pages using index_pages_pkey").execute(&index.pool).await.unwrap();

    assert_eq!(index.count_found(45_000..61_000).await, 15_000);
    assert!(index.outlines.have_pages_moved());
    index.outlines.clear();
    index.load_outlines(false).await;
    let mended = index.cost(0..1_000).await;
    assert!(matches!(mended, Cost { found: 1_000, searches: 0, .. }), "{mended:?}");
}

#[tokio::test]
async fn any_budget_is_kept_and_gives_the_same_answers() {
    let mut index = Index::at_rest().await;
    let wanted = index.outlines.bytes();
    assert!((80_000..100_000).contains(&wanted), "{wanted} bytes");

    for budget in [0, 1, 10_000, 20_000, 50_000] {
        index.outlines = Outlines::new(budget);
        index.load_outlines(true).await;

        // Key ranges differ a little in size.
        assert!((budget * 9 / 10..=budget * 11 / 10).contains(&index.outlines.bytes()), "of {budget}");
        assert_eq!(index.count_found(48_000..62_000).await, 12_000);
    }
}

#[tokio::test]
async fn a_multihash_with_a_great_many_peers_costs_the_others_none_of_theirs() {
    let index = Index::at_rest().await;
    let put = |peer: u32, multihash: &[u8]| Put {
        peer: peer.to_string(),
        addresses: vec![],
        is_reachable: false,
        multihashes: vec![multihash.to_vec()],
        signed_at: 0,
        expires_at: 4_000_000_000_000,
        forget_at: 4_000_000_000_000,
    };
    let all = Vec::from_iter((0..500).map(|peer| put(peer, b"crowded")).chain([put(1, b"lone")]));
    puts::store(&index.pool, &all).await.unwrap();
    let mut connection = index.pool.acquire().await.unwrap();
    let mut peers = async |multihashes: &[&[u8]]| {
        let limits = Limits { contexts: 100, peers: 100 };
        let probed = lookup::probe(&mut connection, &index.salt, &index.outlines, multihashes, limits).await.unwrap();
        Vec::from_iter(probed.matches.iter().map(|matches| (matches.put_peers.len(), matches.truncated)))
    };

    assert_eq!(peers(&[b"lone", b"none"]).await, [(1, false), (0, false)]);
    assert_eq!(peers(&[b"crowded", b"lone"]).await, [(100, true), (1, false)]);
}
