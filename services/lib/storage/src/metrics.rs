//! Counts that are cheap enough for every lookup, and are reported only when metrics are collected.

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering::Relaxed},
};

use opentelemetry::KeyValue;

#[derive(Default)]
pub(crate) struct Metrics {
    pub(crate) cache_reads: AtomicU64,
    pub(crate) store_reads: AtomicU64,
    pub(crate) corruptions: AtomicU64,
    /// The cache's files, and the room that is promised to those being written.
    pub(crate) cache_bytes: AtomicU64,
}

impl Metrics {
    pub(crate) fn register() -> Arc<Self> {
        let (meter, metrics) = (opentelemetry::global::meter("waypost"), Arc::<Self>::default());
        let [for_reads, for_corruptions, for_size] = [(); 3].map(|()| Arc::clone(&metrics));
        meter
            .u64_observable_counter("waypost.segments.reads")
            .with_description("Reads of segments' blocks, by whether the cache or the store answered")
            .with_callback(move |reads| {
                reads.observe(for_reads.cache_reads.load(Relaxed), &[KeyValue::new("source", "cache")]);
                reads.observe(for_reads.store_reads.load(Relaxed), &[KeyValue::new("source", "store")]);
            })
            .build();
        meter
            .u64_observable_counter("waypost.cache.corruptions")
            .with_description("Cache files that were dropped because they were damaged, replaced or gone")
            .with_callback(move |corruptions| corruptions.observe(for_corruptions.corruptions.load(Relaxed), &[]))
            .build();
        meter
            .u64_observable_gauge("waypost.cache.size")
            .with_description("The disk that cached segments take")
            .with_unit("By")
            .with_callback(move |size| size.observe(for_size.cache_bytes.load(Relaxed), &[]))
            .build();
        metrics
    }
}
