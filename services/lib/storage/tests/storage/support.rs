//! Segments with known contents, and storage to put them in.

use std::{
    fs,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use clap::Parser;
use sqlx::AssertSqlSafe;
use tempfile::TempDir;
use waypost_runtime::postgres::Database;
use waypost_segment::{Builder, Built, Entry, Key, Name};
use waypost_storage::{Config, Segment, Storage};
use waypost_testkit::TestDatabase;

#[derive(Parser)]
struct Flags {
    #[command(flatten)]
    storage: Config,
}

pub fn open(database: &Database, cache_dir: &Path, flags: &[&str]) -> Arc<Storage> {
    let Flags { storage } = Flags::try_parse_from(["waypost"].iter().chain(flags)).unwrap();
    Storage::open(&storage, database, Some(cache_dir.into())).unwrap()
}

pub struct Setup {
    pub database: TestDatabase,
    pub folder: TempDir,
}

impl Setup {
    pub async fn new() -> Self {
        Self { database: TestDatabase::start().await, folder: tempfile::tempdir().unwrap() }
    }

    pub fn open(&self, flags: &[&str]) -> Arc<Storage> {
        open(&self.database.database(), &self.cache_dir(), flags)
    }

    pub fn open_external(&self) -> Arc<Storage> {
        self.open(&["--segment-store", &format!("file://{}", self.store_dir().display())])
    }

    pub fn cache_dir(&self) -> PathBuf {
        self.folder.path().join("cache")
    }

    pub fn store_dir(&self) -> PathBuf {
        self.folder.path().join("store")
    }

    pub fn cache_file(&self, sample: &Sample) -> PathBuf {
        self.cache_dir().join(format!("0/{}.segment", sample.name()))
    }

    pub async fn execute(&self, sql: &str) {
        sqlx::raw_sql(AssertSqlSafe(sql)).execute(&self.database.pool()).await.unwrap();
    }
}

pub struct Sample {
    pub built: Built,
    pub entries: Vec<Entry>,
}

impl Sample {
    /// Samples of one size have the same keys and the same summary, and differ in their values and names.
    pub fn new(number: u8, count: u64) -> Self {
        let key = |index: u64| Key::from_u128(Key::MAX.to_u128() / u128::from(count) * u128::from(index));
        Self::of(number, (0..count).map(|index| Entry { key: key(index), value: index % 400 + u64::from(number) }))
    }

    pub fn of(number: u8, entries: impl Iterator<Item = Entry>) -> Self {
        let (mut builder, entries) = (Builder::new([number; 16]), Vec::from_iter(entries));
        entries.iter().for_each(|&entry| builder.push(entry));
        Self { built: builder.finish().unwrap(), entries }
    }

    pub fn name(&self) -> Name {
        self.built.summary.name
    }

    pub fn bytes(&self) -> u64 {
        self.built.summary.bytes
    }

    pub fn segment(&self, storage: &Arc<Storage>) -> Arc<Segment> {
        storage.segment(self.built.summary.clone(), storage.place())
    }

    pub async fn put(&self, storage: &Arc<Storage>, is_cached: bool) -> Arc<Segment> {
        storage.put(self.built.clone(), is_cached).await.unwrap();
        self.segment(storage)
    }

    /// Looks some keys up as a finder does, and then reads every entry as a merge does.
    pub async fn check(&self, segment: &Segment) {
        for entry in self.entries.iter().step_by(self.entries.len().div_ceil(20)) {
            let absent = Key::from_u128(entry.key.to_u128() + 1);
            assert_eq!(look_up(segment, entry.key).await, [entry.value]);
            assert!(look_up(segment, absent).await.is_empty());
        }
        let mut entries = Vec::new();
        segment.entries(Key::MIN..=Key::MAX, &mut entries).await.unwrap();
        assert!(entries == self.entries);
    }
}

pub async fn look_up(segment: &Segment, key: Key) -> Vec<u64> {
    let mut values = Vec::new();
    if !segment.try_values(key, &mut values) {
        assert!(values.is_empty());
        segment.values(key, &mut values).await.unwrap();
    }
    values
}

pub async fn warm_fully(storage: &Storage, wanted: &[Arc<Segment>]) {
    while storage.warm(wanted, u64::MAX).await.unwrap() {}
}

/// Moves the clock past every grace and back-off.
pub async fn let_time_pass() {
    tokio::time::pause();
    tokio::time::advance(Duration::from_secs(40)).await;
    tokio::time::resume();
}

pub fn folder_bytes(folder: &Path) -> u64 {
    fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().metadata().unwrap().len()).sum()
}

pub fn flip(file: &Path, at: u64) {
    let mut bytes = fs::read(file).unwrap();
    bytes[at as usize] ^= 1;
    fs::write(file, bytes).unwrap();
}
