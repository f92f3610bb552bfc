//! The Deployment of a service.

use k8s_openapi::{
    api::{
        apps::v1::{Deployment, DeploymentSpec, DeploymentStrategy, RollingUpdateDeployment},
        core::v1::{ContainerPort, HTTPGetAction, Probe, TopologySpreadConstraint},
    },
    apimachinery::pkg::util::intstr::IntOrString,
};

use super::{
    cache,
    credentials::{ADMIN, CERTIFICATES_DIGEST, Credentials},
    database,
    pod::Pod,
    rules,
};
use crate::{
    cluster::Cluster,
    secrets::TLS_KEYS,
    service::{ADMIN_PORT, GRPC_PORT, LIBP2P_PORTS, Service},
};

/// Waypost's 20 seconds for draining, and some for its last telemetry.
const DRAIN_SECONDS: i32 = 30;

pub fn build(cluster: &Cluster, service: Service, credentials: &Credentials) -> Deployment {
    let workload = cluster.spec.workload(service);
    let mut pod = Pod::waypost(cluster, service.name(), workload);
    listen(&mut pod, service);
    configure(&mut pod, cluster, service, credentials);
    workload.env.iter().flatten().cloned().for_each(|variable| pod.set_variable(variable));

    pod.spec.termination_grace_period_seconds = Some((cluster.spec.shutdown_delay_seconds + DRAIN_SECONDS).into());
    pod.spec.topology_spread_constraints =
        Some(workload.topology_spread_constraints.clone().unwrap_or_else(|| spread(cluster, service)));

    let surge_first = RollingUpdateDeployment {
        max_unavailable: Some(IntOrString::Int(0)),
        max_surge: Some(IntOrString::String("25%".into())),
    };
    Deployment {
        metadata: cluster.metadata(service.name()),
        spec: Some(DeploymentSpec {
            replicas: workload.autoscaling.is_none().then_some(workload.replicas),
            selector: cluster.selector(service.name()),
            strategy: Some(DeploymentStrategy {
                type_: Some("RollingUpdate".into()),
                rolling_update: Some(surge_first),
            }),
            revision_history_limit: Some(3),
            template: pod.template(credentials),
            ..DeploymentSpec::default()
        }),
        status: None,
    }
}

fn listen(pod: &mut Pod, service: Service) {
    for port in service.ports() {
        pod.set(port.variable, format!("0.0.0.0:{}", port.number));
        let port = ContainerPort { name: Some(port.name.into()), container_port: port.number, ..Default::default() };
        pod.container.ports.get_or_insert_default().push(port);
    }
    if service == Service::P2p {
        pod.set("WAYPOST_P2P_LISTEN", LIBP2P_PORTS.map(|port| port.multiaddr).join(","));
        pod.container.ports.get_or_insert_default().extend(LIBP2P_PORTS.map(|port| ContainerPort {
            name: Some(port.name.into()),
            protocol: Some(port.protocol.into()),
            container_port: port.number,
            ..ContainerPort::default()
        }));
    }
    pod.container.readiness_probe = Some(probe("/ready", 2));
    // It ignores the database: restarting would not bring that back.
    pod.container.liveness_probe = Some(probe("/health", 20));
}

fn probe(path: &str, period_seconds: i32) -> Probe {
    let request = HTTPGetAction { path: Some(path.into()), port: IntOrString::Int(ADMIN_PORT), ..Default::default() };
    Probe {
        http_get: Some(request),
        period_seconds: Some(period_seconds),
        timeout_seconds: Some(5),
        ..Probe::default()
    }
}

fn configure(pod: &mut Pod, cluster: &Cluster, service: Service, credentials: &Credentials) {
    let settings = &cluster.spec.settings;
    settings.variables().for_each(|(name, value)| pod.set(name, value));
    if let (Some(p2p), Service::Edge | Service::P2p) = (&cluster.spec.p2p, service) {
        p2p.variables().for_each(|(name, value)| pod.set(name, value));
    }
    pod.set("WAYPOST_SHUTDOWN_DELAY", format!("{}s", cluster.spec.shutdown_delay_seconds));

    let folder = pod.mount_secret("mtls", &credentials.tls_secret, &TLS_KEYS);
    pod.set("WAYPOST_TLS_DIR", folder);
    pod.annotations.insert(CERTIFICATES_DIGEST.into(), credentials.certificates_digest());
    for callee in cluster.spec.callees(service) {
        let variable = format!("WAYPOST_{}_URL", callee.name().to_uppercase());
        pod.set(&variable, format!("https://{}:{GRPC_PORT}", cluster.host_of(callee.name())));
    }

    match service {
        Service::Edge => pod.set_from_secret("WAYPOST_ADMIN_TOKEN", (cluster.name_of(ADMIN.0), ADMIN.1.into())),
        Service::Ingester => rules::mount(pod, cluster),
        Service::Finder => settings.lookups.variables().for_each(|(name, value)| pod.set(name, value)),
        _ => {}
    }
    cache::mount(pod, cluster, service);
    if service.uses_database() {
        database::connect(pod, cluster, database::source(cluster, service));
        pod.set("WAYPOST_NO_MIGRATE", "true");
    }
    if let Some(ca) = settings.policy.extra_ca_secret_ref.as_ref().filter(|_| cluster.spec.fetches(service)) {
        let folder = pod.mount_secret("extra-ca", &ca.name.0, &[&ca.key]);
        pod.set("WAYPOST_EXTRA_CA", format!("{folder}/{}", ca.key));
    }
}

fn spread(cluster: &Cluster, service: Service) -> Vec<TopologySpreadConstraint> {
    let over = |key: &str| TopologySpreadConstraint {
        topology_key: key.into(),
        max_skew: 1,
        when_unsatisfiable: "ScheduleAnyway".into(),
        label_selector: Some(cluster.selector(service.name())),
        ..TopologySpreadConstraint::default()
    };
    vec![over("topology.kubernetes.io/zone"), over("kubernetes.io/hostname")]
}
