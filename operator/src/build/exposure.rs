//! Ingresses and HTTPRoutes. They lead only to the edge's public and ingest ports.

use k8s_openapi::{
    api::networking::v1::{
        HTTPIngressPath, HTTPIngressRuleValue, Ingress, IngressBackend, IngressRule, IngressServiceBackend,
        IngressSpec, IngressTLS, ServiceBackendPort,
    },
    apimachinery::pkg::apis::meta::v1::ObjectMeta,
};
use serde_json::{Value, json};

use crate::{
    api::network::Route,
    cluster::Cluster,
    kind::Kind,
    service::{INGEST_PORT, PUBLIC_PORT, Service},
};

pub fn ingresses(cluster: &Cluster) -> Vec<Ingress> {
    let ingress = |(metadata, route, port): (_, &Route, _)| {
        let options = route.ingress.as_ref()?;
        let hosts = || route.hosts.iter().map(|host| host.0.clone());
        let edge = IngressServiceBackend {
            name: cluster.name_of(Service::Edge.name()),
            port: Some(ServiceBackendPort { number: Some(port), name: None }),
        };
        let paths = vec![HTTPIngressPath {
            path: Some("/".into()),
            path_type: "Prefix".into(),
            backend: IngressBackend { service: Some(edge), resource: None },
        }];
        let rule = |host| IngressRule { host: Some(host), http: Some(HTTPIngressRuleValue { paths: paths.clone() }) };
        let tls = options.tls_secret_name.clone();
        let spec = IngressSpec {
            ingress_class_name: options.class_name.clone().map(|name| name.0),
            rules: Some(hosts().map(rule).collect()),
            tls: tls.map(|name| vec![IngressTLS { hosts: Some(hosts().collect()), secret_name: Some(name.0) }]),
            default_backend: None,
        };
        Some(Ingress { metadata, spec: Some(spec), status: None })
    };
    routes(cluster).filter_map(ingress).collect()
}

/// k8s-openapi has no types for the Gateway API.
pub fn http_routes(cluster: &Cluster) -> Vec<Value> {
    let resource = Kind::HttpRoute.resource();
    let http_route = |(metadata, route, port): (_, &Route, _)| {
        Some(json!({
            "apiVersion": resource.api_version,
            "kind": resource.kind,
            "metadata": metadata,
            "spec": {
                "parentRefs": [route.gateway.as_ref()?],
                "hostnames": route.hosts,
                "rules": [{"backendRefs": [{"name": cluster.name_of(Service::Edge.name()), "port": port}]}],
            },
        }))
    };
    routes(cluster).filter_map(http_route).collect()
}

fn routes<'a>(cluster: &'a Cluster) -> impl Iterator<Item = (ObjectMeta, &'a Route, i32)> {
    let expose = &cluster.spec.expose;
    let wanted = [("public", &expose.public, PUBLIC_PORT), ("ingest", &expose.ingest, INGEST_PORT)];
    wanted.into_iter().filter_map(|(component, route, port)| {
        let route = route.as_ref()?;
        Some((ObjectMeta { annotations: route.annotations.clone(), ..cluster.metadata(component) }, route, port))
    })
}
