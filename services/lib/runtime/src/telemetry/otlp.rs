//! Decides from the standard variables whether to export, and how. The exporters read the rest themselves.

use anyhow::{Context, bail, ensure};
use opentelemetry_otlp::{LogExporter, MetricExporter, SpanExporter, WithTonicConfig};
use tonic::transport::ClientTlsConfig;

use super::setting;

enum Protocol {
    Http,
    Grpc,
    GrpcOverTls,
}

/// The three builders have the same methods, but no trait in common.
macro_rules! exporter {
    ($name:ident, $exporter:ty, $signal:literal) => {
        pub(super) fn $name() -> anyhow::Result<Option<$exporter>> {
            let builder = <$exporter>::builder();
            let exporter = protocol($signal)?.map(|protocol| match protocol {
                Protocol::Http => builder.with_http().build(),
                Protocol::Grpc => builder.with_tonic().build(),
                Protocol::GrpcOverTls => builder.with_tonic().with_tls_config(system_roots()).build(),
            });
            exporter
                .transpose()
                .with_context(|| format!("cannot export {} with these OTEL_* variables", $signal.to_lowercase()))
        }
    };
}

exporter!(span_exporter, SpanExporter, "TRACES");
exporter!(metric_exporter, MetricExporter, "METRICS");
exporter!(log_exporter, LogExporter, "LOGS");

fn system_roots() -> ClientTlsConfig {
    ClientTlsConfig::new().with_native_roots()
}

/// How `signal` is to be exported, if at all.
fn protocol(signal: &str) -> anyhow::Result<Option<Protocol>> {
    let otlp = |name: &str| {
        setting(&format!("OTEL_EXPORTER_OTLP_{signal}_{name}"))
            .or_else(|| setting(&format!("OTEL_EXPORTER_OTLP_{name}")))
    };
    let turned_off = setting("OTEL_SDK_DISABLED").is_some_and(|value| value.eq_ignore_ascii_case("true"))
        || setting(&format!("OTEL_{signal}_EXPORTER")).is_some_and(|names| !names.contains("otlp"));
    let Some(endpoint) = otlp("ENDPOINT").filter(|_| !turned_off) else { return Ok(None) };
    let tls = endpoint.starts_with("https://");
    ensure!(tls || endpoint.starts_with("http://"), "OTEL_EXPORTER_OTLP_ENDPOINT must begin with http:// or https://");
    Ok(Some(match otlp("PROTOCOL").map(|name| name.to_ascii_lowercase()).as_deref() {
        None | Some("http/protobuf") => Protocol::Http,
        Some("grpc") if tls => Protocol::GrpcOverTls,
        Some("grpc") => Protocol::Grpc,
        Some(other) => bail!("OTEL_EXPORTER_OTLP_PROTOCOL must be grpc or http/protobuf, not {other}"),
    }))
}
