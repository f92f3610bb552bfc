//! What the ingester counts.

use opentelemetry::{
    KeyValue,
    metrics::{Counter, Gauge, Histogram},
};
use waypost_index::usage::Usage;

use crate::store::status::Totals;

const FINDABLE_BUCKETS: [f64; 14] = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1., 2.5, 10., 30., 120., 600., 3_600.];

pub(crate) struct Metrics {
    pub(crate) advertisements: Counter<u64>,
    pub(crate) multihashes: Counter<u64>,
    pub(crate) sync_faults: Counter<u64>,
    pub(crate) syncs: Gauge<u64>,
    pub(crate) budget: Gauge<u64>,
    pub(crate) time_to_findable: Histogram<f64>,
    pub(crate) put_keys: Counter<u64>,
    pub(crate) merged_entries: Counter<u64>,
    pub(crate) merge_waits: Counter<u64>,

    // These describe the shared database, so every replica reports the same.
    publishers: Gauge<u64>,
    lag: Gauge<u64>,
    paused: Gauge<u64>,
    policy_errors: Gauge<u64>,
    runs: Gauge<u64>,
    entries: Gauge<u64>,
    tail_entries: Gauge<u64>,
    merge_debt: Gauge<u64>,
    database_size: Gauge<u64>,
    database_limit: Gauge<u64>,
}

impl Metrics {
    pub(crate) fn new() -> Self {
        let meter = opentelemetry::global::meter("waypost-ingester");
        let counter = |name, description| meter.u64_counter(name).with_description(description).build();
        let gauge = |name, description| meter.u64_gauge(name).with_description(description).build();
        let bytes = |name, description| meter.u64_gauge(name).with_description(description).with_unit("By").build();
        Self {
            advertisements: counter("waypost.ingest.advertisements", "Advertisements finished, by outcome"),
            multihashes: counter("waypost.ingest.multihashes", "Advertised multihashes committed"),
            sync_faults: counter("waypost.ingest.faults", "Turns that ended in a fault, by whose it was"),
            syncs: gauge("waypost.ingest.syncs", "Publishers being synced"),
            budget: bytes("waypost.ingest.budget", "Memory taken for fetching and for uncommitted entries, by pool"),
            time_to_findable: meter
                .f64_histogram("waypost.ingest.time_to_findable")
                .with_description("Time from an announce until all that it led to is applied")
                .with_unit("s")
                .with_boundaries(FINDABLE_BUCKETS.to_vec())
                .build(),
            put_keys: counter("waypost.put.keys", "Keys committed from signed provider records"),
            merged_entries: counter("waypost.index.merged_entries", "Entries rewritten by merging"),
            merge_waits: counter("waypost.index.merge_waits", "Times that ingest paused for merging to catch up"),

            publishers: gauge("waypost.ingest.publishers", "Publishers that have served a signed head, by health"),
            lag: gauge("waypost.ingest.lag", "Advertisements that wait to be applied"),
            paused: gauge("waypost.ingest.paused", "1 while the database is at its size limit"),
            policy_errors: gauge("waypost.policy.errors", "1 while the policy folder has a mistake"),
            runs: gauge("waypost.index.runs", "Runs, each of which costs every lookup a probe"),
            entries: gauge("waypost.index.entries", "Entries in runs, by whether their context is removed"),
            tail_entries: gauge("waypost.index.tail_entries", "Entries that wait to be packed into segments"),
            merge_debt: gauge("waypost.index.merge_debt", "Entries that merges under way have yet to move"),
            database_size: bytes("waypost.database.size", "The database on disk, by whether the space is reusable"),
            database_limit: bytes("waypost.database.limit", "The size at which ingest pauses, if there is one"),
        }
    }

    pub(crate) fn record_entries(&self, usage: &Usage, removed: i64) {
        let removed = removed.min(usage.run_entries);
        split(&self.entries, [("live", usage.run_entries - removed), ("removed", removed)]);
        set(&self.tail_entries, usage.tail_entries);
        set(&self.runs, usage.runs);
        set(&self.merge_debt, usage.merge_debt);
    }

    pub(crate) fn record_state(&self, usage: &Usage, totals: &Totals, limit: Option<u64>, is_full: bool) {
        split(&self.publishers, [("healthy", totals.publishers - totals.failing), ("failing", totals.failing)]);
        split(&self.database_size, [("used", usage.stored_bytes()), ("reusable", usage.reusable_bytes)]);
        set(&self.lag, totals.queued);
        set(&self.paused, is_full.into());
        set(&self.policy_errors, totals.has_policy_error.into());
        if let Some(limit) = limit {
            self.database_limit.record(limit, &[]);
        }
    }
}

fn set(gauge: &Gauge<u64>, value: i64) {
    gauge.record(value.max(0) as u64, &[]);
}

fn split(gauge: &Gauge<u64>, parts: [(&'static str, i64); 2]) {
    parts.into_iter().for_each(|(state, value)| gauge.record(value.max(0) as u64, &[KeyValue::new("state", state)]));
}
