//! What is put can be read until it is deleted, and damage in a store is never taken for a miss.

use std::fs;

use waypost_runtime::postgres::Database;
use waypost_segment::{Entry, Key};
use waypost_storage::{Error, Place};

use crate::support::{Sample, Setup, flip, folder_bytes, let_time_pass, look_up, open, warm_fully};

#[tokio::test]
async fn each_store_keeps_a_segment_until_it_is_deleted() {
    let setup = Setup::new().await;
    for (storage, place) in [(setup.open(&[]), Place::Postgres), (setup.open_external(), Place::External)] {
        assert_eq!(storage.place(), place);
        for sample in [Sample::new(1, 1), Sample::new(2, 700), Sample::new(3, 200_000)] {
            storage.delete(sample.name(), place).await.unwrap();
            sample.put(&storage, false).await;
            let segment = sample.put(&storage, false).await;
            sample.check(&segment).await;

            storage.delete(sample.name(), place).await.unwrap();

            let error = segment.values(Key::MIN, &mut Vec::new()).await.unwrap_err();
            assert!(matches!(error, Error::Missing(_)) && !error.is_transient(), "{error}");
        }
    }
}

#[tokio::test]
async fn a_key_may_have_more_values_than_one_read_holds() {
    let (setup, key) = (Setup::new().await, Key::from_u128(7));
    let values: Vec<u64> = (0..300_000).map(|step| step << 40).collect();
    let (storage, sample) = (setup.open(&[]), Sample::of(0, values.iter().map(|&value| Entry { key, value })));
    let segment = sample.put(&storage, false).await;
    assert!(look_up(&segment, key).await == values);

    warm_fully(&storage, std::slice::from_ref(&segment)).await;

    assert!(!segment.try_values(key, &mut Vec::new()));
    assert!(look_up(&segment, key).await == values);
}

#[tokio::test]
async fn segments_in_postgres_are_always_readable_and_others_need_the_flag() {
    let setup = Setup::new().await;
    let (plain, external) = (setup.open(&[]), setup.open_external());
    let (old, new) = (Sample::new(1, 500), Sample::new(2, 500));
    old.put(&plain, false).await;
    new.put(&external, false).await;

    old.check(&external.segment(old.built.summary.clone(), Place::Postgres)).await;
    let unreadable = plain.segment(new.built.summary.clone(), Place::External);
    let error = unreadable.values(Key::MIN, &mut Vec::new()).await.unwrap_err();
    assert!(error.to_string().contains("--segment-store"), "{error}");
}

#[tokio::test]
async fn damage_in_a_store_is_an_error_and_is_never_cached() {
    let setup = Setup::new().await;
    let (plain, external) = (setup.open(&[]), setup.open_external());
    let samples = [1, 2, 3, 4].map(|number| Sample::new(number, 200_000));
    let file = |sample: &Sample| setup.store_dir().join(format!("{}.segment", sample.name()));
    let mut damaged = Vec::new();
    for (sample, storage) in samples.iter().zip([&plain, &plain, &external, &external]) {
        damaged.push((sample.put(storage, false).await, storage));
    }
    let flip_chunk = "UPDATE segment_chunks SET data = set_bit(data, 0, 1 - get_bit(data, 0))";
    setup.execute(&format!("{flip_chunk} WHERE file = 1 AND number = 200")).await;
    setup.execute("DELETE FROM segment_chunks WHERE file = 2 AND number = 200").await;
    flip(&file(&samples[2]), 2_000_000);
    fs::write(file(&samples[3]), &samples[3].built.bytes[..1000]).unwrap();

    for (segment, storage) in damaged {
        let mut entries = Vec::new();
        let error = segment.entries(Key::MIN..=Key::MAX, &mut entries).await.unwrap_err();
        assert!(matches!(error, Error::Corrupt { .. }) && entries.is_empty(), "{error}");
        assert!(matches!(storage.warm(&[segment], u64::MAX).await, Err(Error::Corrupt { .. })));
        assert_eq!(storage.cache_bytes(), 0);
    }
    assert_eq!(folder_bytes(&setup.cache_dir().join("0")), 0);
}

#[tokio::test]
async fn a_missing_segment_holds_up_no_other_and_is_tried_again() {
    let setup = Setup::new().await;
    let (storage, missing, present) = (setup.open(&[]), Sample::new(1, 10), Sample::new(2, 1000));
    let wanted = [missing.segment(&storage), present.put(&storage, false).await];

    assert!(matches!(storage.warm(&wanted, u64::MAX).await, Err(Error::Missing(_))));
    warm_fully(&storage, &wanted).await;
    assert_eq!(storage.cache_bytes(), present.bytes());

    missing.put(&storage, false).await;
    let_time_pass().await;
    warm_fully(&storage, &wanted).await;
    assert_eq!(storage.cache_bytes(), present.bytes() + missing.bytes());
}

#[tokio::test]
async fn deleting_removes_what_a_crash_left_of_a_put() {
    let setup = Setup::new().await;
    let (storage, kept, lost) = (setup.open_external(), Sample::new(1, 10), Sample::new(2, 10));
    kept.put(&storage, false).await;
    fs::write(setup.store_dir().join(format!("{}.segment#2", lost.name())), "half").unwrap();

    storage.delete(lost.name(), Place::External).await.unwrap();

    assert_eq!(folder_bytes(&setup.store_dir()), kept.bytes());
}

#[tokio::test]
async fn dead_connections_are_replaced_unnoticed() {
    let setup = Setup::new().await;
    let (storage, before, after) = (setup.open(&[]), Sample::new(1, 500), Sample::new(2, 500));
    let segment = before.put(&storage, false).await;
    before.check(&segment).await;

    let ours = "datname = current_database() AND application_name LIKE 'waypost segment-%'";
    setup.execute(&format!("SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity WHERE {ours}")).await;

    before.check(&segment).await;
    after.put(&storage, false).await;
}

#[tokio::test]
async fn an_outage_is_a_passing_error() {
    let folder = tempfile::tempdir().unwrap();
    let nowhere = Database::new(format!("postgres://waypost@localhost/none?host={}", folder.path().display())).unwrap();
    let segment = Sample::new(1, 10).segment(&open(&nowhere, folder.path(), &[]));

    // Spawned, as a service would.
    let error =
        tokio::spawn(async move { segment.values(Key::MIN, &mut Vec::new()).await }).await.unwrap().unwrap_err();

    assert!(matches!(error, Error::Database(_)) && error.is_transient(), "{error}");
}
