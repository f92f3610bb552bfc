//! Stock Kubo nodes that know no peer, and no router but Waypost.

use std::{fs, path::Path, process::Command};

use serde_json::{Value, json};
use tempfile::TempDir;
use waypost_e2e::{Port, Program, Waypost, Wiring, in_both_wirings, repository};
use waypost_testkit::{
    Chain, Key, MockPublisher,
    chain::{Cid, Extended, GATEWAY, graphsync},
    multihash, raw_cid,
};

use crate::{output_of, tool};

in_both_wirings!(one_node_adds_and_another_reads, kubo_gets_the_http_providers_among_thousands);

async fn one_node_adds_and_another_reads(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let (writer, reader) = tokio::join!(Kubo::start(&waypost), Kubo::start(&waypost));
    let text: String = (0..100_000).map(|line| format!("line {line}\n")).collect();
    let file = writer.repository.path().join("several-blocks.txt");
    fs::write(&file, &text).unwrap();

    let cid = writer.run(&["add", "--quieter", file.to_str().unwrap()]).await;
    let providers = waypost.found(cid.trim().parse::<Cid>().unwrap().hash().to_bytes()).await;

    assert_eq!(providers[0]["ID"], writer.id().await);
    assert_eq!(reader.run(&["swarm", "peers"]).await, "", "the nodes met without Waypost");
    assert!(reader.run(&["cat", cid.trim()]).await == text);
}

async fn kubo_gets_the_http_providers_among_thousands(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let content = [multihash("popular")];
    let mut archive = Chain::new();
    // Unfiltered, the answer would pass the 1 MiB at which Kubo stops reading.
    archive.addresses = (1..=16).map(|port| format!("/ip4/127.0.0.1/tcp/{port}")).collect();
    let entries = archive.advertise("first").entries(&content).metadata(graphsync("first")).publish().blocks[0];
    for deal in (0..2_000).map(|deal| deal.to_string()) {
        archive.advertise(&deal).entries_link(entries).metadata(graphsync(&deal)).publish();
    }
    let gateways = [Key::ed25519(), Key::ed25519()];
    let mut members = vec![Extended::new(&archive.key, &archive.addresses, &[])];
    members.extend(gateways.iter().map(|key| Extended::new(key, &["/ip4/127.0.0.1/tcp/1/tls/http"], GATEWAY)));
    archive.advertise("last").entries_link(entries).metadata(graphsync("last")).extended(members, false).publish();
    waypost.sync(&MockPublisher::start(&archive).await).await;

    let kubo = Kubo::start(&waypost).await;
    let found = kubo.run(&["routing", "findprovs", &raw_cid(content[0]).to_string()]).await;

    assert_eq!(found.lines().count(), 2, "{found}");
    assert!(gateways.iter().all(|gateway| found.contains(&gateway.peer_id())), "{found}");
}

pub struct Kubo {
    _daemon: Program,
    _port: Port,
    repository: TempDir,
}

impl Kubo {
    pub async fn start(waypost: &Waypost) -> Self {
        Self::with(documented_config(&waypost.url(""))).await
    }

    /// One with these changes to the config of the test profile.
    pub async fn with(changes: Value) -> Self {
        let routes = fs::read_to_string("/proc/net/route").unwrap();
        assert!(routes.lines().count() <= 1, "Kubo must run without a network; use `make e2e`");
        let repository = tempfile::tempdir().unwrap();
        output_of(ipfs(repository.path(), &["init", "--profile=test"])).await;

        let file = repository.path().join("config");
        let mut config = serde_json::from_slice(&fs::read(&file).unwrap()).unwrap();
        // Kubo 0.40 sends a router the addresses in its config as they are written, so port 0 will not do.
        let port = Port::reserve();
        let swarm = format!("/ip4/{}", port.address().replace(':', "/tcp/"));
        merge(&mut config, json!({"Addresses": {"Swarm": [swarm]}}));
        merge(&mut config, changes);
        fs::write(file, config.to_string()).unwrap();

        let mut daemon = Program::spawn("ipfs daemon", ipfs(repository.path(), &["daemon"]));
        daemon.printed("Daemon is ready").await;
        Self { _daemon: daemon, _port: port, repository }
    }

    /// The URL of its HTTP gateway.
    pub fn gateway(&self) -> String {
        fs::read_to_string(self.repository.path().join("gateway")).unwrap().trim().into()
    }

    pub async fn id(&self) -> String {
        self.run(&["id", "--format=<id>"]).await.trim().into()
    }

    /// Its TCP address, with its ID.
    pub async fn address(&self) -> String {
        format!("{}/p2p/{}", self.run(&["swarm", "addrs", "local"]).await.lines().next().unwrap(), self.id().await)
    }

    pub async fn succeeds(&self, arguments: &[&str]) -> bool {
        crate::finished(ipfs(self.repository.path(), arguments)).await.status.success()
    }

    pub async fn run(&self, arguments: &[&str]) -> String {
        output_of(ipfs(self.repository.path(), arguments)).await
    }
}

fn ipfs(repository: &Path, arguments: &[&str]) -> Command {
    let mut command = Program::command(tool("ipfs"));
    command.args(arguments).env("IPFS_PATH", repository).env("IPFS_TELEMETRY", "off");
    // Kubo hides a failed PUT at every other level.
    command.env("GOLOG_LOG_LEVEL", "error,routing/delegated=debug");
    command
}

/// The config that the README tells users to merge into theirs, pointed at `url`.
fn documented_config(url: &str) -> Value {
    let readme = fs::read_to_string(repository().join("README.md")).unwrap();
    let blocks = readme.split("```json").skip(1).filter_map(|rest| rest.split("```").next());
    let configs: Vec<_> = blocks.filter(|block| block.contains("\"Routing\"")).collect();
    assert_eq!(configs.len(), 1, "the README must hold exactly one Kubo config");
    serde_json::from_str(&configs[0].replace("http://127.0.0.1:3000", url)).unwrap()
}

fn merge(config: &mut Value, changes: Value) {
    match changes {
        Value::Object(fields) => fields.into_iter().for_each(|(name, value)| merge(&mut config[name], value)),
        value => *config = value,
    }
}
