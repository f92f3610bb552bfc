//! The cache is only ever a shortcut: nothing that befalls it changes an answer.

use std::{fs, path::Path};

use waypost_e2e::{Damage, Service, Stock, Waypost, Wiring, eventually, eventually_eq, segment_files};

fn contents(cache: &Path) -> Vec<Vec<u8>> {
    segment_files(cache).iter().filter_map(|file| fs::read(file).ok()).collect()
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_damaged_cache_changes_no_answer_and_is_mended() {
    let data = tempfile::tempdir().unwrap();
    let mut waypost = Waypost::builder(Wiring::Serve).flag("--data-dir", data.path()).start().await;
    let (stock, cache) = (Stock::of_each_form(&waypost).await, data.path().join("cache"));
    let sound = contents(&cache);
    assert_eq!(sound.len(), 1, "the cache is not inside --data-dir");
    let is_unharmed = async |waypost: &Waypost| {
        stock.check(waypost).await;
        eventually("the cache to be mended", async || contents(&cache) == sound).await;
        stock.check(waypost).await;
    };

    for damage in Damage::ALL {
        assert_eq!(damage.do_to_all_in(&cache), 1);
        is_unharmed(&waypost).await;
    }
    fs::remove_dir_all(&cache).unwrap();
    is_unharmed(&waypost).await;
    assert!(waypost.metric(Service::Finder, "waypost_cache_corruptions_total").await >= Some(3.0));

    for damage in [Damage::Flip, Damage::Truncate] {
        waypost.kill();
        assert_eq!(damage.do_to_all_in(&cache), 1);
        waypost.restart().await;
        is_unharmed(&waypost).await;
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn the_cache_keeps_to_its_size() {
    // Room for one segment, but not for two.
    const SIZE: usize = 150_000;
    let cache = tempfile::tempdir().unwrap();
    let builder = Waypost::builder(Wiring::Serve).flag("--cache-dir", cache.path());
    let (waypost, mut stock) = (builder.flag("--cache-size", SIZE.to_string()).start().await, Stock::empty().await);

    for _ in 0..3 {
        stock.add_segment(&waypost).await;
        stock.check(&waypost).await;
        assert!(contents(cache.path()).concat().len() <= SIZE);
    }

    let reported = async || waypost.metric(Service::Finder, "waypost_cache_size_bytes").await;
    eventually_eq(async || segment_files(cache.path()).len(), 1).await;
    eventually("the size to be reported", async || {
        reported().await == Some(contents(cache.path()).concat().len() as f64)
    })
    .await;
}
