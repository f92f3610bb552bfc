//! The volume in which a pod caches segments. It is disposable, so it lives no longer than the pod.

use bytesize::ByteSize;
use k8s_openapi::{
    api::core::v1::{
        EmptyDirVolumeSource, EphemeralVolumeSource, PersistentVolumeClaimSpec, PersistentVolumeClaimTemplate, Volume,
        VolumeResourceRequirements,
    },
    apimachinery::pkg::api::resource::Quantity,
};

use super::pod::Pod;
use crate::{api::cache::CacheVolume, cluster::Cluster, service::Service};

const VOLUME: &str = "cache";
const FOLDER: &str = "/var/cache/waypost";
/// The file system takes some room too, and the kubelet evicts a pod that outgrows its emptyDir.
const USABLE_PERCENT: u64 = 85;

/// Does nothing for a service that has no cache.
pub fn mount(pod: &mut Pod, cluster: &Cluster, service: Service) {
    let (CacheVolume { size, storage_class_name }, default_size) = match service {
        Service::Finder => (&cluster.spec.cache.finder, "10Gi"),
        Service::Ingester => (&cluster.spec.cache.ingester, "2Gi"),
        _ => return,
    };
    // A quantity has no B.
    let size = size.as_ref().map_or(default_size, |size| size.0.trim_end_matches('B'));
    let quantity = Quantity(size.into());
    let mut volume = Volume { name: VOLUME.into(), ..Volume::default() };
    match storage_class_name {
        None => volume.empty_dir = Some(EmptyDirVolumeSource { size_limit: Some(quantity), medium: None }),
        Some(class) => volume.ephemeral = Some(claim(&class.0, quantity)),
    }
    pod.spec.volumes.get_or_insert_default().push(volume);
    pod.mount(VOLUME, FOLDER);

    // The API server has checked its form.
    let bytes = size.parse().map_or(0, |ByteSize(bytes)| bytes);
    pod.set("WAYPOST_CACHE_DIR", FOLDER);
    pod.set("WAYPOST_CACHE_SIZE", (bytes / 100 * USABLE_PERCENT).to_string());
}

fn claim(class: &str, size: Quantity) -> EphemeralVolumeSource {
    let spec = PersistentVolumeClaimSpec {
        access_modes: Some(vec!["ReadWriteOnce".into()]),
        storage_class_name: Some(class.into()),
        resources: Some(VolumeResourceRequirements { requests: Some([("storage".into(), size)].into()), limits: None }),
        ..PersistentVolumeClaimSpec::default()
    };
    EphemeralVolumeSource { volume_claim_template: Some(PersistentVolumeClaimTemplate { metadata: None, spec }) }
}
