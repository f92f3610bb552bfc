//! How a pod reaches the database.

use super::{pod::Pod, postgres};
use crate::{
    api::{
        database::{UrlReference, url_key},
        values::spelling,
    },
    cluster::Cluster,
    service::Service,
};

/// The operator's Secret with the URL for `readOnlyHost`.
pub const READ_ONLY: &str = "read-only-database";

/// The Secret and key with the URL for writing.
pub fn primary(cluster: &Cluster) -> (String, String) {
    let users = cluster.spec.database.secret_ref.as_ref();
    users.map_or_else(|| (cluster.name_of(postgres::COMPONENT), url_key()), name_and_key)
}

/// The Secret and key with the URL for `service`.
pub fn source(cluster: &Cluster, service: Service) -> (String, String) {
    let database = &cluster.spec.database;
    match (service, &database.read_only_secret_ref, &database.read_only_host) {
        (Service::Finder, Some(secret), _) => name_and_key(secret),
        (Service::Finder, _, Some(_)) => (cluster.name_of(READ_ONLY), url_key()),
        _ => primary(cluster),
    }
}

pub fn connect(pod: &mut Pod, cluster: &Cluster, source: (String, String)) {
    pod.set_from_secret("WAYPOST_DATABASE_URL", source);
    let Some(tls) = &cluster.spec.database.tls else { return };
    pod.set("PGSSLMODE", spelling(&tls.mode));
    if let Some(ca) = &tls.ca_secret_ref {
        let folder = pod.mount_secret("database-ca", &ca.name.0, &[&ca.key]);
        pod.set("PGSSLROOTCERT", format!("{folder}/{}", ca.key));
    }
}

fn name_and_key(reference: &UrlReference) -> (String, String) {
    (reference.name.0.clone(), reference.key.clone())
}
