//! What the operator reports.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// What the operator last saw.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct RoutingClusterStatus {
    /// The generation of the spec that this status describes.
    pub observed_generation: Option<i64>,
    /// `Ready`: the current spec has rolled out and serves. `Progressing`: it is on its way. `Degraded`: something
    /// needs fixing, and the message says what.
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
    pub conditions: Option<Vec<Condition>>,
    /// The image that last rolled out completely.
    pub image: Option<String>,
    /// How many edge pods there are.
    pub replicas: Option<i32>,
    /// How many edge pods are ready.
    pub ready_replicas: Option<i32>,
    /// The labels of the edge pods, for an autoscaler that targets this resource.
    pub selector: Option<String>,
}

impl RoutingClusterStatus {
    pub fn condition(&self, kind: &str) -> Option<&Condition> {
        self.conditions.iter().flatten().find(|condition| condition.type_ == kind)
    }
}
