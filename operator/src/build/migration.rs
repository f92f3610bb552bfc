//! The Job that brings the schema up to date before new pods start.

use k8s_openapi::{
    api::batch::v1::{Job, JobSpec},
    apimachinery::pkg::apis::meta::v1::ObjectMeta,
};

use super::{credentials::Credentials, database, pod::Pod};
use crate::cluster::{Cluster, digest};

pub const COMPONENT: &str = "migrate";

/// The Job and its name, which changes with the image and the database, since a Job's pod cannot.
pub fn job(cluster: &Cluster, credentials: &Credentials) -> (String, Job) {
    let mut pod = Pod::waypost(cluster, COMPONENT, &cluster.spec.ingester);
    database::connect(&mut pod, cluster, database::primary(cluster));
    // The kubelet retries in place, with back-off, and keeps the last error where the operator can read it.
    pod.spec.restart_policy = Some("OnFailure".into());
    let template = pod.template(credentials);

    let name = format!("{}-{}", cluster.name_of(COMPONENT), &digest(&template)[..8]);
    let metadata = ObjectMeta { name: Some(name.clone()), ..cluster.metadata(COMPONENT) };
    let spec = JobSpec { template, backoff_limit: Some(i32::MAX), ..JobSpec::default() };
    (name, Job { metadata, spec: Some(spec), status: None })
}
