//! The index against a real Postgres, checked by a simple model.

#![allow(clippy::unwrap_used)]

mod outlines;
mod runs;
mod signed_puts;

use std::collections::{BTreeMap, BTreeSet};

use sqlx::{PgConnection, PgPool};
use waypost_index::{
    Salt,
    changes::{Adding, Changes, Origin},
    lookup::{self, Limits},
    merge::Merger,
    outline::Outlines,
    providers::Standing,
};
use waypost_testkit::TestDatabase;

const PROVIDER: &str = "provider";
const ORIGIN: Origin = Origin { publisher: "publisher", standing: Standing::Served, lineage_floor: 0, is_late: false };

fn adding(context_id: &[u8], staged: Option<i64>) -> Adding<'_> {
    Adding { position: 1, provider: PROVIDER, context_id, staged }
}

struct Index {
    pool: PgPool,
    salt: Salt,
    outlines: Outlines,
    _database: TestDatabase,
}

impl Index {
    async fn new() -> Self {
        let database = TestDatabase::start().await;
        let pool = database.database().pool("test", 4, waypost_index::SESSION_SQL).current();
        Self { salt: Salt::load(&pool).await.unwrap(), pool, outlines: Outlines::new(1 << 30), _database: database }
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
        self.find_on(&mut self.pool.acquire().await.unwrap(), items).await
    }

    async fn find_on(&self, connection: &mut PgConnection, items: &[u32]) -> Vec<BTreeSet<Vec<u8>>> {
        let multihashes: Vec<_> = items.iter().map(|item| item.to_be_bytes()).collect();
        let multihashes: Vec<_> = multihashes.iter().map(|bytes| &bytes[..]).collect();
        let limits = Limits { contexts: 1_000_000, peers: 1 };
        let matches =
            lookup::probe(connection, &self.salt, &self.outlines, &multihashes, limits).await.unwrap().matches;
        let numbers: Vec<_> = matches.iter().flat_map(|matches| matches.contexts.clone()).collect();
        let live = lookup::contexts(connection, &numbers).await.unwrap();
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
        sqlx::query("update index_runs set created_at = created_at - interval '1 hour' where created_at > now() - interval '1 minute'").execute(&self.pool).await.unwrap();
    }

    async fn load_outlines(&self, is_eager: bool) {
        let mut connection = self.pool.acquire().await.unwrap();
        for _ in 0..10_000 {
            if !self.outlines.load_more(&mut connection, is_eager).await.unwrap() {
                return;
            }
        }
        panic!("loading does not end");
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
