//! W3C trace context in HTTP headers, so that one trace spans processes.

use http::{HeaderMap, HeaderName, HeaderValue};
use opentelemetry::propagation::{Extractor, Injector, TextMapPropagator};
use opentelemetry::trace::TraceContextExt;
use opentelemetry_sdk::propagation::TraceContextPropagator;
use tracing::Span;
use tracing_opentelemetry::OpenTelemetrySpanExt;

/// Names `span` as the parent of whatever the receiver of these headers does.
pub fn send_context(span: &Span, headers: &mut HeaderMap) {
    if !span.is_disabled() {
        TraceContextPropagator::new().inject_context(&span.context(), &mut Outgoing(headers));
    }
}

/// Makes `span`, which must not have been entered yet, part of the sender's trace.
pub fn adopt_context(span: &Span, headers: &HeaderMap) {
    if !span.is_disabled() {
        let _ = span.set_parent(TraceContextPropagator::new().extract(&Incoming(headers)));
    }
}

/// The current span's `traceparent`, to store with work that is done later. `None` when nothing is traced.
pub fn traceparent() -> Option<String> {
    let mut headers = HeaderMap::new();
    send_context(&Span::current(), &mut headers);
    Some(headers.get("traceparent")?.to_str().ok()?.to_owned())
}

/// Links `span` to the one that a stored [`traceparent`] names.
pub fn link(span: &Span, traceparent: &str) {
    let carrier = std::collections::HashMap::from([("traceparent".to_owned(), traceparent.to_owned())]);
    span.add_link(TraceContextPropagator::new().extract(&carrier).span().span_context().clone());
}

struct Outgoing<'a>(&'a mut HeaderMap);

impl Injector for Outgoing<'_> {
    fn set(&mut self, name: &str, value: String) {
        if let (Ok(name), Ok(value)) = (HeaderName::try_from(name), HeaderValue::try_from(value)) {
            self.0.insert(name, value);
        }
    }
}

struct Incoming<'a>(&'a HeaderMap);

impl Extractor for Incoming<'_> {
    fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name)?.to_str().ok()
    }

    fn keys(&self) -> Vec<&str> {
        self.0.keys().map(HeaderName::as_str).collect()
    }
}
