//! What the host reports.

use std::time::Duration;

use opentelemetry::{KeyValue, metrics::Counter};
use waypost_swarm::Host;

const LOOK_EVERY: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub(crate) struct Metrics {
    messages: Counter<u64>,
}

impl Metrics {
    pub(crate) fn new() -> Self {
        let meter = opentelemetry::global::meter("waypost");
        let counter = meter.u64_counter("waypost.p2p.messages");
        Self { messages: counter.with_description("Gossip announces and DHT requests, by kind and outcome").build() }
    }

    pub(crate) fn count(&self, kind: &'static str, is_accepted: bool) {
        let outcome = if is_accepted { "accepted" } else { "refused" };
        self.messages.add(1, &[KeyValue::new("kind", kind), KeyValue::new("outcome", outcome)]);
    }

    pub(crate) async fn watch(self, host: Host) {
        let meter = opentelemetry::global::meter("waypost");
        let gauge = meter.u64_gauge("waypost.p2p.peers");
        let peers = gauge.with_description("Connected libp2p peers").build();
        loop {
            peers.record(host.peer_count().await as u64, &[]);
            tokio::time::sleep(LOOK_EVERY).await;
        }
    }
}
