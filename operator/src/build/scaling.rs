//! Disruption budgets and autoscalers.

use k8s_openapi::{
    api::{
        autoscaling::v2::{
            CrossVersionObjectReference, HorizontalPodAutoscaler, HorizontalPodAutoscalerSpec, MetricSpec,
            MetricTarget, ResourceMetricSource,
        },
        policy::v1::{PodDisruptionBudget, PodDisruptionBudgetSpec},
    },
    apimachinery::pkg::util::intstr::IntOrString,
};

use crate::{cluster::Cluster, service::Service};

pub fn disruption_budget(cluster: &Cluster, service: Service) -> Option<PodDisruptionBudget> {
    (cluster.spec.workload(service).most_replicas() > 1).then(|| PodDisruptionBudget {
        metadata: cluster.metadata(service.name()),
        spec: Some(PodDisruptionBudgetSpec {
            selector: Some(cluster.selector(service.name())),
            max_unavailable: Some(IntOrString::Int(1)),
            // A database outage makes every pod unready, which must not stop a node from draining.
            unhealthy_pod_eviction_policy: Some("AlwaysAllow".into()),
            min_available: None,
        }),
        status: None,
    })
}

pub fn autoscaler(cluster: &Cluster, service: Service) -> Option<HorizontalPodAutoscaler> {
    let autoscaling = cluster.spec.workload(service).autoscaling.as_ref()?;
    let target = MetricTarget {
        type_: "Utilization".into(),
        average_utilization: Some(autoscaling.target_cpu_utilization_percentage),
        ..MetricTarget::default()
    };
    let cpu = MetricSpec {
        type_: "Resource".into(),
        resource: Some(ResourceMetricSource { name: "cpu".into(), target }),
        ..MetricSpec::default()
    };
    Some(HorizontalPodAutoscaler {
        metadata: cluster.metadata(service.name()),
        spec: Some(HorizontalPodAutoscalerSpec {
            scale_target_ref: CrossVersionObjectReference {
                api_version: Some("apps/v1".into()),
                kind: "Deployment".into(),
                name: cluster.name_of(service.name()),
            },
            min_replicas: Some(autoscaling.min_replicas),
            max_replicas: autoscaling.max_replicas,
            metrics: Some(vec![cpu]),
            behavior: None,
        }),
        status: None,
    })
}
