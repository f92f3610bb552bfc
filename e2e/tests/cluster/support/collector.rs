//! An OTLP collector that remembers who sent which span.

use std::{
    collections::HashSet,
    sync::{Arc, Mutex},
};

use axum::{Router, body::Bytes, routing::post};
use opentelemetry_proto::tonic::{
    collector::trace::v1::ExportTraceServiceRequest, common::v1::any_value::Value::StringValue,
};
use prost::Message;
use tokio_util::task::AbortOnDropHandle;

use super::{listen, wait_for};

pub struct Collector {
    pub url: String,
    /// Pairs of `service.name` and span name.
    spans: Arc<Mutex<HashSet<(String, String)>>>,
    _server: AbortOnDropHandle<std::io::Result<()>>,
}

impl Collector {
    pub async fn start() -> Self {
        let spans = Arc::<Mutex<HashSet<_>>>::default();
        let seen = Arc::clone(&spans);
        let export = async move |body: Bytes| {
            for batch in ExportTraceServiceRequest::decode(body).unwrap().resource_spans {
                let name = batch.resource.unwrap().attributes.into_iter().find(|pair| pair.key == "service.name");
                let Some(StringValue(sender)) = name.and_then(|pair| pair.value?.value) else { continue };
                let spans = batch.scope_spans.into_iter().flat_map(|scope| scope.spans);
                seen.lock().unwrap().extend(spans.map(|span| (sender.clone(), span.name)));
            }
        };
        let router = Router::new().route("/v1/traces", post(export)).fallback(async || ());
        let (listener, address) = listen().await;
        let server = tokio::spawn(axum::serve(listener, router).into_future());
        Self { url: format!("http://{address}"), spans, _server: AbortOnDropHandle::new(server) }
    }

    pub async fn wait_for_span(&self, sender: &str, span: &str) {
        let spans = async || self.spans.lock().unwrap().clone();
        wait_for(&format!("{span} from {sender}"), spans, |all| all.contains(&(sender.into(), span.into()))).await;
    }
}
