//! The kinds of object that a cluster owns.

use k8s_openapi::api::{apps, autoscaling, batch, core, networking, policy};
use kube::{
    Api, Client,
    api::{ApiResource, DynamicObject, GroupVersionKind},
};

/// In the order of applying: what pods need, then the pods, then what points at them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Kind {
    Secret,
    NetworkPolicy,
    Service,
    StatefulSet,
    Job,
    Deployment,
    PodDisruptionBudget,
    HorizontalPodAutoscaler,
    Ingress,
    HttpRoute,
}

impl Kind {
    pub const ALL: [Self; 10] = [
        Self::Secret,
        Self::NetworkPolicy,
        Self::Service,
        Self::StatefulSet,
        Self::Job,
        Self::Deployment,
        Self::PodDisruptionBudget,
        Self::HorizontalPodAutoscaler,
        Self::Ingress,
        Self::HttpRoute,
    ];

    pub fn resource(self) -> ApiResource {
        match self {
            Self::Secret => ApiResource::erase::<core::v1::Secret>(&()),
            Self::NetworkPolicy => ApiResource::erase::<networking::v1::NetworkPolicy>(&()),
            Self::Service => ApiResource::erase::<core::v1::Service>(&()),
            Self::StatefulSet => ApiResource::erase::<apps::v1::StatefulSet>(&()),
            Self::Job => ApiResource::erase::<batch::v1::Job>(&()),
            Self::Deployment => ApiResource::erase::<apps::v1::Deployment>(&()),
            Self::PodDisruptionBudget => ApiResource::erase::<policy::v1::PodDisruptionBudget>(&()),
            Self::HorizontalPodAutoscaler => ApiResource::erase::<autoscaling::v2::HorizontalPodAutoscaler>(&()),
            Self::Ingress => ApiResource::erase::<networking::v1::Ingress>(&()),
            Self::HttpRoute => {
                ApiResource::from_gvk(&GroupVersionKind::gvk("gateway.networking.k8s.io", "v1", "HTTPRoute"))
            }
        }
    }

    /// In one namespace, or in all.
    pub fn api(self, client: &Client, namespace: Option<&str>) -> Api<DynamicObject> {
        match namespace {
            Some(namespace) => Api::namespaced_with(client.clone(), namespace, &self.resource()),
            None => Api::all_with(client.clone(), &self.resource()),
        }
    }

    /// Whether the pods of an earlier spec may depend on it, so that it must stay until they are gone.
    pub fn serves_old_pods(self) -> bool {
        matches!(self, Self::Secret | Self::Service | Self::StatefulSet | Self::Deployment)
    }
}
