//! Pods come and go under steady traffic, and no client notices.

use std::time::Duration;

use serde_json::json;
use waypost_testkit::{Fault, multihashes};

use crate::support::{
    database::{self, sql},
    edge::{Edge, Publisher, new_chain},
    site::{CHART, SERVICES, Site, trusting_settings},
    tls::{Files, is_answered},
    traffic::Traffic,
    wait_for,
};

const NEXT_IMAGE: &str = "localhost/waypost:e2e-next";

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn no_request_fails_and_no_write_is_lost() {
    let site = Site::new("disruption").await;
    site.helm("install", CHART, "").await;
    let mut database = database::start_with_secret(&site).await;
    database["readOnlyHost"] = format!("db-ro.{}", site.namespace).into();
    site.apply_cluster(json!({"database": database, "settings": trusting_settings()})).await;
    site.ready().await;
    let edge = Edge::of(&site).await;
    let written = edge.fill().await;

    let traffic = Traffic::start(&edge, written.content[0], 4, Duration::from_millis(50));
    an_update_waits_for_its_migration(&site).await;
    traffic.assert_unharmed().await;
    one_pod_of_each_service_is_deleted(&site).await;
    traffic.assert_unharmed().await;
    an_ingester_is_killed_in_mid_chain(&site, &edge).await;
    traffic.assert_unharmed().await;
    certificates_rotate(&site).await;
    traffic.assert_unharmed().await;
    every_service_scales_down(&site).await;
    traffic.assert_unharmed().await;
    edge.assert_holds(&written).await;
}

async fn an_update_waits_for_its_migration(site: &Site) {
    site.step("a failed migration leaves the old version serving");
    let old_pods = site.service_pod_names().await;
    sql(site, r"UPDATE _sqlx_migrations SET checksum = checksum || '\x00' WHERE version = 1").await;
    site.helm("upgrade", CHART, "--reuse-values --set image.tag=e2e-next").await;
    site.degraded("MigrationFailed", "has been modified").await;
    assert_eq!(site.service_pod_names().await, old_pods);

    site.step("a rolling update");
    sql(site, "UPDATE _sqlx_migrations SET checksum = substr(checksum, 1, length(checksum) - 1) WHERE version = 1")
        .await;
    site.kubectl("delete jobs --all").await;
    site.replaced(&old_pods).await;
    let images = site.kubectl("get deployments -o jsonpath={..image}").await;
    assert_eq!(Vec::from_iter(images.split(' ')), [NEXT_IMAGE; 6]);
}

async fn one_pod_of_each_service_is_deleted(site: &Site) {
    site.step("one pod of each service is deleted");
    let pods = site.service_pod_names().await;
    let one_of = |service| pods.iter().find(|pod| pod.starts_with(&format!("pod/demo-{service}-"))).unwrap().clone();
    let doomed = SERVICES.map(one_of);
    site.kubectl(&format!("delete {}", doomed.join(" "))).await;
    site.replaced(&doomed).await;
}

async fn an_ingester_is_killed_in_mid_chain(site: &Site, edge: &Edge) {
    site.step("an ingester is killed in mid-chain");
    let (mut chain, content) = (new_chain(), multihashes("killed", 200));
    let published = Vec::from_iter(content.iter().map(|one| chain.add(one, &[one])));
    let (publisher, halfway) = (Publisher::start(&chain).await, published[100].blocks[0]);
    publisher.mock.fail_times(halfway, Fault::Stall, 1);
    edge.announce(&publisher).await;
    edge.wait_until_found(content[0]).await;
    wait_for("the stall", async || publisher.mock.fetches(halfway), |fetches| *fetches == 1).await;
    assert!(!edge.is_found(content[199]).await.unwrap());

    let victim = publisher.last_caller();
    let pod = site.names(&format!("pods --field-selector status.podIP={victim},status.phase=Running")).await;
    site.kubectl(&format!("delete {} --force --grace-period=0", pod[0])).await;

    edge.wait_until_found(content[199]).await;
    edge.assert_found(&content).await;
    assert_ne!(publisher.last_caller(), victim);
    site.replaced(&pod).await;
}

async fn certificates_rotate(site: &Site) {
    site.step("a caller without a certificate is refused");
    let first = Files::read(site, "demo-mtls").await;
    for service in SERVICES.into_iter().filter(|service| *service != "edge") {
        assert!(is_answered(site, service, &first.ca, Some(&first.identity)).await, "{service}");
        assert!(!is_answered(site, service, &first.ca, None).await, "{service}");
    }

    site.step("certificates rotate twice, which retires the first");
    for round in 1..=2 {
        let old_pods = site.service_pod_names().await;
        site.kubectl(&format!("annotate routingcluster demo --overwrite waypost.dev/rotate-certificates={round}"))
            .await;
        site.replaced(&old_pods).await;
    }
    let third = Files::read(site, "demo-mtls").await;
    assert!(is_answered(site, "finder", &third.ca, Some(&third.identity)).await);
    assert!(!is_answered(site, "finder", &third.ca, Some(&first.identity)).await);
}

async fn every_service_scales_down(site: &Site) {
    site.step("every service scales down");
    site.kubectl("scale routingcluster demo --current-replicas 2 --replicas 1").await;
    let others = SERVICES.into_iter().filter(|service| *service != "edge");
    site.patch(others.map(|service| (service, json!({"replicas": 1}))).collect()).await;
    wait_for("six pods", async || site.service_pod_names().await, |pods| pods.len() == 6).await;
    site.ready().await;
    assert_eq!(site.get("routingcluster demo").await["status"]["replicas"], 1);
    assert_eq!(site.names("poddisruptionbudgets").await, [""; 0]);
}
