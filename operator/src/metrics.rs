//! The operator's own metrics.

use std::time::Duration;

use kube::{ResourceExt, runtime::reflector::Store};
use opentelemetry::{
    KeyValue, global,
    metrics::{Counter, Gauge, Histogram},
};
use waypost_runtime::telemetry::LATENCY_BUCKETS;

use crate::api::RoutingCluster;

#[derive(Clone)]
pub struct Metrics {
    durations: Histogram<f64>,
    writes: Counter<u64>,
    leader: Gauge<u64>,
}

impl Metrics {
    pub fn new() -> Self {
        let meter = global::meter("waypost");
        Self {
            durations: meter
                .f64_histogram("waypost.operator.reconcile.duration")
                .with_description("Time taken to reconcile a cluster, by outcome")
                .with_unit("s")
                .with_boundaries(LATENCY_BUCKETS.to_vec())
                .build(),
            writes: meter
                .u64_counter("waypost.operator.writes")
                .with_description("Writes sent to the API server, by kind, apart from the lease's")
                .build(),
            leader: meter.u64_gauge("waypost.operator.leader").with_description("1 while this replica leads").build(),
        }
    }

    pub fn reconciled(&self, outcome: &'static str, duration: Duration) {
        self.durations.record(duration.as_secs_f64(), &[KeyValue::new("outcome", outcome)]);
    }

    pub fn wrote(&self, kind: &str) {
        self.writes.add(1, &[KeyValue::new("kind", kind.to_owned())]);
    }

    pub fn set_leader(&self, leads: bool) {
        self.leader.record(leads.into(), &[]);
    }
}

/// Reports the readiness of whichever clusters exist at the time of a scrape.
pub fn observe(clusters: Store<RoutingCluster>) {
    global::meter("waypost")
        .u64_observable_gauge("waypost.operator.cluster.ready")
        .with_description("1 while a cluster is Ready")
        .with_callback(move |gauge| {
            for cluster in clusters.state().iter().filter(|cluster| !cluster.spec.paused) {
                let ready = cluster.status.as_ref().and_then(|status| status.condition("Ready"));
                let name = format!("{}/{}", cluster.namespace().unwrap_or_default(), cluster.name_any());
                let is_ready = ready.is_some_and(|ready| ready.status == "True");
                gauge.observe(is_ready.into(), &[KeyValue::new("routing_cluster", name)]);
            }
        })
        .build();
}
