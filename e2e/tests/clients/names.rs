//! IPNS names with Kubo, boxo, js-ipns and a browser.

use std::{fs, path::Path};

use serde_json::{Value, json};
use waypost_e2e::{Program, Waypost, Wiring, binary, in_both_wirings};
use waypost_testkit::multihash;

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
    let makes_secp256k1 = kubo.run(&["key", "gen", "--help"]).await.contains("secp256k1");
    for (format, flags) in [("libp2p-protobuf-cleartext", &[][..]), ("pem-pkcs8-cleartext", &["--pem"])] {
        let ours = folder.path().join(format);
        let made = command(&[&["key", "new", "--key", text(&ours)], flags].concat()).await;
        assert_eq!(made["Name"], kubo.run(&["key", "import", "--format", format, format, text(&ours)]).await.trim());

        for kind in ["ed25519", "rsa", "secp256k1"] {
            let label = format!("{kind}-{format}");
            let theirs = folder.path().join(&label);
            let name = if kind != "secp256k1" || makes_secp256k1 {
                let name = kubo.run(&["key", "gen", "--type", kind, &label]).await;
                kubo.run(&["key", "export", "--format", format, "--output", text(&theirs), &label]).await;
                name
            } else {
                write_secp256k1_key(&kubo, format, &theirs).await
            };
            command(&["name", "publish", "bafkqaaa", "--key", text(&theirs), "--server", &server]).await;
            assert_eq!(kubo.run(&["name", "resolve", name.trim()]).await, "/ipfs/bafkqaaa\n", "{label}");
        }
    }
}

/// Kubo 0.40 cannot make such a key or write it as PEM, so OpenSSL does. Kubo still says which name it has.
async fn write_secp256k1_key(kubo: &Kubo, format: &str, file: &Path) -> String {
    let secret = &multihash(format)[2..];
    // libp2p's protobuf: the key type, then 32 bytes.
    fs::write(file, [&[0x08, 0x02, 0x12, 0x20], secret].concat()).unwrap();
    let name = kubo.run(&["key", "import", "--allow-any-key-type", &format!("imported-{format}"), text(file)]).await;
    if format.starts_with("pem") {
        // SEC 1's structure: a version, the 32 bytes, then the curve.
        let sec1 = file.with_extension("der");
        fs::write(&sec1, hex::decode(format!("302e0201010420{}a00706052b8104000a", hex::encode(secret))).unwrap())
            .unwrap();
        let mut openssl = Program::command("openssl");
        openssl.args(["pkey", "-inform", "DER", "-in", text(&sec1), "-out", text(file)]);
        output_of(openssl).await;
    }
    name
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
