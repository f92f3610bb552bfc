//! Waits for a router's background work.

use std::time::{Duration, Instant};

use serde_json::Value;
use waypost_e2e::{Service, Waypost};

/// Seconds until nothing is left to merge.
pub async fn merged(waypost: &Waypost) -> f64 {
    let started = Instant::now();
    at_rest(waypost, "MergeDebt", Duration::ZERO).await;
    started.elapsed().as_secs_f64()
}

/// Waits until the finder has stopped building outlines, and returns their size in MiB.
pub async fn outlined(waypost: &Waypost) -> f64 {
    let mut before = None;
    loop {
        let bytes = waypost.metric(Service::Finder, "waypost_finder_outlines_bytes").await;
        if let Some(bytes) = bytes.filter(|_| bytes == before) {
            return bytes / f64::from(1 << 20);
        }
        before = bytes;
        tokio::time::sleep(Duration::from_secs(4)).await;
    }
}

/// The admin status, once its `field` has stayed at zero for `quiet`.
pub async fn at_rest(waypost: &Waypost, field: &str, quiet: Duration) -> Value {
    let (started, mut last_busy) = (Instant::now(), Instant::now());
    loop {
        assert!(started.elapsed() < Duration::from_secs(1_800), "{field} never came to rest");
        let status = waypost.admin_status().await;
        if status[field].as_u64().unwrap() > 0 {
            last_busy = Instant::now();
        } else if last_busy.elapsed() >= quiet {
            return status;
        }
        tokio::time::sleep(Duration::from_millis(500)).await;
    }
}
