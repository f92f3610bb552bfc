//! IPNS names with Kubo, boxo, js-ipns and a browser.

use std::{fs, path::Path};

use serde_json::{Value, json};
use waypost_e2e::{Program, Waypost, Wiring, binary, in_both_wirings};

use crate::{kubo::Kubo, node, output_of, tool};

in_both_wirings!(
    kubo_and_waypost_resolve_each_others_names,
    boxo_records_round_trip,
    js_ipns_records_round_trip,
    a_page_on_another_origin_publishes_and_resolves,
);

async fn kubo_and_waypost_resolve_each_others_names(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let (writer, reader) = tokio::join!(Kubo::start(&waypost), Kubo::start(&waypost));
    let (folder, server) = (tempfile::tempdir().unwrap(), waypost.url(""));
    let (file, key) = (folder.path().join("page"), folder.path().join("key"));
    fs::write(&file, "hello by name").unwrap();
    let cid = writer.run(&["add", "--quieter", text(&file)]).await;
    let path = format!("/ipfs/{}", cid.trim());
    waypost.found(cid.trim().parse::<waypost_testkit::chain::Cid>().unwrap().hash().to_bytes()).await;

    let name = writer.run(&["name", "publish", "--quieter", &path]).await;
    assert_eq!(reader.run(&["swarm", "peers"]).await, "", "the nodes met without Waypost");
    assert_eq!(reader.run(&["cat", &format!("/ipns/{}", name.trim())]).await, "hello by name");
    assert_eq!(command(&["name", "resolve", name.trim(), "--server", &server]).await["Value"], path);

    command(&["key", "new", "--key", text(&key)]).await;
    let published = command(&["name", "publish", cid.trim(), "--key", text(&key), "--server", &server]).await;
    assert_eq!(reader.run(&["name", "resolve", published["Name"].as_str().unwrap()]).await.trim(), path);
}

#[tokio::test]
async fn key_files_pass_between_kubo_and_waypost() {
    let waypost = Waypost::start(Wiring::Serve).await;
    let (kubo, folder, server) = (Kubo::start(&waypost).await, tempfile::tempdir().unwrap(), waypost.url(""));
    for (format, flags) in [("libp2p-protobuf-cleartext", &[][..]), ("pem-pkcs8-cleartext", &["--pem"])] {
        let ours = folder.path().join(format);
        let made = command(&[&["key", "new", "--key", text(&ours)], flags].concat()).await;
        assert_eq!(made["Name"], kubo.run(&["key", "import", "--format", format, format, text(&ours)]).await.trim());

        for kind in ["ed25519", "rsa", "secp256k1"] {
            let label = format!("{kind}-{format}");
            let theirs = folder.path().join(&label);
            let name = kubo.run(&["key", "gen", "--type", kind, &label]).await;
            kubo.run(&["key", "export", "--format", format, "--output", text(&theirs), &label]).await;
            command(&["name", "publish", "bafkqaaa", "--key", text(&theirs), "--server", &server]).await;
            assert_eq!(kubo.run(&["name", "resolve", name.trim()]).await, "/ipfs/bafkqaaa\n", "{label}");
        }
    }
}

async fn boxo_records_round_trip(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let mut client = Program::command(tool("boxo-client"));
    client.arg(waypost.url(""));

    assert_eq!(output_of(client).await, "4 key types round-trip\n");
}

async fn js_ipns_records_round_trip(wiring: Wiring) {
    assert_eq!(script("names.ts", &Waypost::start(wiring).await).await, "6 records round-trip\n");
}

async fn a_page_on_another_origin_publishes_and_resolves(wiring: Wiring) {
    let seen: Value = serde_json::from_str(&script("browser.ts", &Waypost::start(wiring).await).await).unwrap();

    assert_eq!(seen["statuses"], json!([404, 200, 200, 400, 304]));
    assert_eq!((&seen["Value"], &seen["ExtendedData"]), (&json!("/ipfs/bafkqaaa"), &json!({"from": "a page"})));
    assert_eq!(seen["sequence"], "7");
}

async fn script(name: &str, waypost: &Waypost) -> String {
    let mut node = node(name);
    node.arg(waypost.url(""));
    output_of(node).await
}

async fn command(arguments: &[&str]) -> Value {
    let mut command = Program::command(binary());
    command.args(arguments).arg("--json");
    serde_json::from_str(&output_of(command).await).unwrap()
}

fn text(path: &Path) -> &str {
    path.to_str().unwrap()
}
