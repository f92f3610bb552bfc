//! What the ingester counts.

use opentelemetry::metrics::{Counter, Gauge};

pub(crate) struct Metrics {
    pub(crate) advertisements: Counter<u64>,
    pub(crate) multihashes: Counter<u64>,
    pub(crate) sync_faults: Counter<u64>,
    pub(crate) syncs: Gauge<u64>,
    pub(crate) put_keys: Counter<u64>,
    pub(crate) merged_entries: Counter<u64>,
    pub(crate) merge_waits: Counter<u64>,
}

impl Metrics {
    pub(crate) fn new() -> Self {
        let meter = opentelemetry::global::meter("waypost-ingester");
        let counter = |name, description| meter.u64_counter(name).with_description(description).build();
        Self {
            advertisements: counter("waypost.ingest.advertisements", "Advertisements finished, by outcome"),
            multihashes: counter("waypost.ingest.multihashes", "Advertised multihashes committed"),
            sync_faults: counter("waypost.ingest.faults", "Turns that ended in a fault, by whose it was"),
            syncs: meter.u64_gauge("waypost.ingest.syncs").with_description("Publishers being synced").build(),
            put_keys: counter("waypost.put.keys", "Keys committed from signed provider records"),
            merged_entries: counter("waypost.index.merged_entries", "Entries rewritten by merging"),
            merge_waits: counter("waypost.index.merge_waits", "Times that ingest paused for merging to catch up"),
        }
    }
}
