//! Postgres gets back the disk of deleted segments, and no reader or dump loses by it.

use std::{sync::Arc, time::Duration};

use waypost_runtime::postgres::Database;
use waypost_storage::{Place, Storage};

use crate::support::{Sample, Setup, open};

const END_THE_GRACE: &str = "UPDATE segment_bins SET vacated_at = '-infinity' WHERE vacated_at > '-infinity'";

async fn number(setup: &Setup, sql: &'static str) -> u64 {
    sqlx::query_scalar::<_, i64>(sql).fetch_one(&setup.database.pool()).await.unwrap().unsigned_abs()
}

async fn disk_bytes(setup: &Setup) -> u64 {
    number(setup, "SELECT sum(pg_relation_size(relid))::bigint FROM pg_partition_tree('segment_chunks')").await
}

/// Polls, because any snapshot that is open in the database can put a truncation off.
async fn reclaim_until(setup: &Setup, storage: &Storage, most_bytes: u64) {
    for _ in 0..3000 {
        setup.execute(END_THE_GRACE).await;
        if !storage.reclaim().await.unwrap() {
            if disk_bytes(setup).await <= most_bytes {
                return;
            }
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }
    panic!("{} bytes are left, and not {most_bytes}", disk_bytes(setup).await);
}

#[tokio::test]
async fn space_comes_back_while_reads_go_on_and_two_processes_reclaim() {
    let setup = Setup::new().await;
    let [storage, replica] = [(); 2].map(|()| setup.open(&["--cache-size", "0"]));
    let sizes = (0..40).map(|number| (number, if number < 2 { 350_000 } else { 30_000 }));
    let samples: Vec<_> = sizes.map(|(number, count)| Sample::new(number, count)).collect();
    let mut kept = Vec::new();
    for sample in &samples {
        sample.put(&storage, false).await;
    }
    for (index, sample) in samples.iter().enumerate() {
        match index % 3 {
            0 => kept.push((sample, sample.segment(&storage))),
            _ => storage.delete(sample.name(), Place::Postgres).await.unwrap(),
        }
    }
    let live: u64 = kept.iter().map(|(sample, _)| sample.bytes()).sum();
    assert!(storage.waste_bytes().await.unwrap() > live);

    let check_all = async || {
        for (sample, segment) in &kept {
            sample.check(segment).await;
        }
    };
    let most = live * 105 / 100;
    tokio::join!(reclaim_until(&setup, &storage, most), reclaim_until(&setup, &replica, most), check_all());

    check_all().await;
    assert!(storage.waste_bytes().await.unwrap() < live / 20);
    assert!(!tokio::spawn(async move { storage.reclaim().await }).await.unwrap().unwrap());
}

#[tokio::test]
async fn a_dump_keeps_what_its_snapshot_saw_and_is_never_waited_for() {
    let setup = Setup::new().await;
    let (storage, sample) = (setup.open(&[]), Sample::new(1, 5000));
    let snapshot = async || {
        let mut dump = setup.database.pool().begin_with("BEGIN ISOLATION LEVEL REPEATABLE READ").await.unwrap();
        sqlx::query("SELECT").execute(&mut *dump).await.unwrap();
        dump
    };
    sample.put(&storage, false).await;
    let mut older = snapshot().await;
    storage.delete(sample.name(), Place::Postgres).await.unwrap();
    setup.execute(END_THE_GRACE).await;

    // It has taken no lock yet.
    assert!(!storage.reclaim().await.unwrap());
    let chunks = sqlx::query_scalar("SELECT string_agg(data, '' ORDER BY number) FROM segment_chunks");
    let dumped: Vec<u8> = chunks.fetch_one(&mut *older).await.unwrap();
    assert!(dumped == sample.built.bytes);
    older.commit().await.unwrap();

    let mut newer = snapshot().await;
    sqlx::query("LOCK segment_chunks IN ACCESS SHARE MODE").execute(&mut *newer).await.unwrap();
    assert!(!storage.reclaim().await.unwrap());
    newer.commit().await.unwrap();

    reclaim_until(&setup, &storage, 0).await;
}

#[tokio::test]
async fn an_upload_is_left_alone_until_it_is_abandoned() {
    let setup = Setup::new().await;
    let storage = setup.open(&[]);
    let mut upload = setup.database.pool().begin().await.unwrap();
    let half = "INSERT INTO segment_files (name, bytes, bin) VALUES ('half', 10000, 0);
                INSERT INTO segment_chunks (file, number, bin, data) VALUES (1, 0, 0, 'half')";
    sqlx::raw_sql(half).execute(&mut *upload).await.unwrap();

    assert!(!storage.reclaim().await.unwrap());
    upload.rollback().await.unwrap();

    reclaim_until(&setup, &storage, 0).await;
}

/// Storage whose role has only `rights` on the tables.
async fn open_with_rights(setup: &Setup, role: &str, rights: &str) -> Arc<Storage> {
    setup.execute(&format!("CREATE ROLE {role}; GRANT {rights} ON ALL TABLES IN SCHEMA public TO {role}")).await;
    let database = Database::new(format!("{}&options[role]={role}", setup.database.url())).unwrap();
    open(&database, &setup.cache_dir(), &["--cache-size", "0"])
}

#[tokio::test]
async fn a_role_that_may_not_truncate_deletes_instead() {
    let setup = Setup::new().await;
    let storage = open_with_rights(&setup, "no_truncate", "SELECT, INSERT, UPDATE, DELETE").await;
    let (kept, deleted) = (Sample::new(1, 10), Sample::new(2, 5000));
    let segment = kept.put(&storage, false).await;
    deleted.put(&storage, false).await;
    storage.delete(deleted.name(), Place::Postgres).await.unwrap();

    while storage.reclaim().await.unwrap() {}

    assert_eq!(number(&setup, "SELECT count(*) FROM segment_chunks").await, 1);
    kept.check(&segment).await;
}

#[tokio::test]
async fn reads_write_nothing() {
    let (setup, sample) = (Setup::new().await, Sample::new(1, 5000));
    sample.put(&setup.open(&[]), false).await;
    let read_only = format!("{}&options[default_transaction_read_only]=on", setup.database.url());
    let storage = open(&Database::new(read_only).unwrap(), &setup.cache_dir(), &[]);

    sample.check(&sample.segment(&storage)).await;
    assert_eq!(storage.waste_bytes().await.unwrap(), 0);
}
