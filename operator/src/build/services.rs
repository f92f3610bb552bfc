//! Kubernetes Services.

use k8s_openapi::api::core::v1::{self, ServicePort, ServiceSpec};

use super::postgres;
use crate::{cluster::Cluster, service::Service};

pub fn build(cluster: &Cluster, service: Service) -> v1::Service {
    let ports = service.ports().iter().map(|listener| port(listener.name, listener.number, listener.protocol));
    // A cluster IP would pin each HTTP/2 connection to one pod. Given every address, callers balance by the request.
    let cluster_ip = (service != Service::Edge).then(|| "None".into());
    object(cluster, service.name(), ServiceSpec { cluster_ip, ports: Some(ports.collect()), ..Default::default() })
}

pub fn postgres(cluster: &Cluster) -> v1::Service {
    let ports = Some(vec![port("postgres", postgres::PORT, "postgresql")]);
    object(cluster, postgres::COMPONENT, ServiceSpec { ports, ..ServiceSpec::default() })
}

fn object(cluster: &Cluster, component: &str, spec: ServiceSpec) -> v1::Service {
    let spec = ServiceSpec { selector: Some(cluster.labels(component)), ..spec };
    v1::Service { metadata: cluster.metadata(component), spec: Some(spec), status: None }
}

fn port(name: &str, port: i32, protocol: &str) -> ServicePort {
    ServicePort { name: Some(name.into()), port, app_protocol: Some(protocol.into()), ..ServicePort::default() }
}
