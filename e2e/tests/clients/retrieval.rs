//! Fetching from Kubo and nginx, and what Kubo, Helia and go-libipni make of `waypost provide`.

use std::{fs, os::unix::fs::symlink, path::Path};

use serde_json::{Value, json};
use waypost_e2e::{Port, Program, User, Waypost, Wiring, eventually, http, repository, varied_bytes};

use crate::{kubo::Kubo, output_of, tool};

const CHUNK: usize = 256 << 10;

/// Fills a folder until its names and CIDs take `extra` bytes more than Kubo leaves unsharded.
fn fill_to_threshold(user: &User, folder: &str, extra: usize) {
    for number in 0..1024 {
        let width = 220 + if number == 0 { extra } else { 0 };
        user.write(&format!("{folder}/{number:0width$}"), (number % 7).to_string());
    }
}

fn multiaddr(url: &str) -> String {
    format!("/ip4/{}/http", url.trim_start_matches("http://").replace(':', "/tcp/"))
}

#[tokio::test(flavor = "multi_thread")]
async fn cids_are_kubos_and_its_gateway_is_read() {
    let waypost = Waypost::start(Wiring::Serve).await;
    let (kubo, user) = (Kubo::start(&waypost).await, User::of(&waypost));
    for (name, length) in [("empty", 0), ("one chunk", CHUNK), ("two chunks", CHUNK + 1), ("large", 174 * CHUNK + 1)] {
        user.write(&format!("tree/{name}"), varied_bytes(length));
    }
    for name in [".hidden", "nested/.git/config", "nested/deeper/café 日本.txt", "nested/Z"] {
        user.write(&format!("tree/{name}"), name);
    }
    fs::create_dir(user.path("tree/nothing")).unwrap();
    symlink("../empty", user.path("tree/nested/link")).unwrap();
    fill_to_threshold(&user, "tree/flat", 0);
    fill_to_threshold(&user, "tree/sharded", 1);

    let add = async |path| kubo.run(&["add", "-rQ", "--cid-version=1", user.path(path).to_str().unwrap()]).await;
    let root = add("tree").await.trim().to_owned();
    let (_provider, _, provided) = user.provide("tree").await;
    assert_eq!(provided, root);
    for path in ["tree/empty", "tree/two chunks", "tree/nothing"] {
        assert_eq!(User::cid_of(&user.run(&["provide", path]).await), add(path).await.trim(), "{path}");
    }
    let top_block = async |folder| kubo.run(&["dag", "get", &format!("{root}/{folder}")]).await;
    assert!(top_block("flat").await.contains("\"CAE\"") && !top_block("sharded").await.contains("\"CAE\""));

    // The ingest listener answers no lookups, so only the hint can help.
    let (gateway, no_router) = (multiaddr(&kubo.gateway()), waypost.ingest_url(""));
    let member = format!("/sharded/{:0220}", 1000);
    let fetches = [("", "tgw-v1-raw"), ("", "tgw-v1-car"), (&member, "tgw-v1"), (&member, "tgw-v1-car")];
    for (number, (path, tag)) in fetches.into_iter().enumerate() {
        let (link, copy) = (format!("ipfs://{root}{path}?provider={gateway}/tag/{tag}"), format!("copy{number}"));
        user.run(&["fetch", &link, "-o", &copy, "--server", &no_router]).await;
        user.assert_same(format!("tree{path}"), copy);
    }
    let old = kubo.run(&["add", "-Q", user.path("tree/two chunks").to_str().unwrap()]).await;
    user.run(&["fetch", &format!("{}/ipfs/{old}", kubo.gateway()), "-o", "old", "--server", &no_router]).await;
    user.assert_same("tree/two chunks", "old");
}

#[tokio::test(flavor = "multi_thread")]
async fn kubo_helia_and_libipni_read_what_is_provided() {
    let waypost = Waypost::start(Wiring::Serve).await;
    let (kubo, user) = (Kubo::start(&waypost).await, User::of(&waypost));
    let text = String::from_utf8(varied_bytes(3 * CHUNK)).unwrap();
    user.write("folder/text.txt", &text);
    user.write("other", "other");
    let (_provider, link, root) = user.provide("folder").await;
    let other: Value = serde_json::from_str(&user.run(&["provide", "other", "--json"]).await).unwrap();
    user.run(&["provide", "--remove", "other"]).await;

    assert!(kubo.run(&["cat", &format!("{root}/text.txt")]).await == text);

    let folder = repository().join("e2e/js");
    let mut node = Program::command(folder.join("node_modules/.bin/node"));
    node.arg(folder.join("verified-fetch.ts")).args([waypost.url(""), format!("ipfs://{root}/text.txt")]);
    assert!(output_of(node).await == text);

    let address = link.split_once('=').unwrap().1.trim_end_matches("/tag/tgw-v1");
    assert_eq!(read_chain(&other["peer"], address).await, json!(["removal", "1 entries", "5 entries"]));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_static_site_works_from_nginx() {
    let waypost = Waypost::start(Wiring::Serve).await;
    let (user, port) = (User::of(&waypost), Port::reserve());
    user.write("folder/shared", "shared");
    user.write("folder/large", varied_bytes(2 * CHUNK));
    let provide = async |arguments: &[&str]| user.run(&[&["provide", "--out", "site"], arguments].concat()).await;
    user.is_refused(&["provide", "folder", "--out", "site"], "--public-url").await;
    let first: Value =
        serde_json::from_str(&provide(&["folder", "--json", "--public-url", &port.url()]).await).unwrap();
    provide(&["folder/shared"]).await;
    provide(&["--remove", "folder/shared"]).await;
    let _nginx = nginx(&user.path("site"), &port).await;

    let chain = read_chain(&first["peer"], &multiaddr(&port.url())).await;
    assert_eq!(chain, json!(["removal", "1 entries", "5 entries"]));
    user.run(&["fetch", first["uri"].as_str().unwrap(), "-o", "hinted"]).await;
    user.assert_same("folder", "hinted");
    provide(&["--announce-url", &waypost.ingest_url("/announce")]).await;
    let (kubo, root) = (Kubo::start(&waypost).await, first["cid"].as_str().unwrap());
    assert_eq!(kubo.run(&["cat", &format!("{root}/shared")]).await, "shared");
    user.run(&["wellknown", "check", &port.url(), first["peer"].as_str().unwrap()]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn large_files_pass_through_little_memory() {
    const SIZE: usize = 256 << 20;
    let waypost = Waypost::start(Wiring::Serve).await;
    let (user, port) = (User::of(&waypost), Port::reserve());
    let content = varied_bytes(SIZE);
    user.write("www/large.bin", &content);
    let _nginx = nginx(&user.path("www"), &port).await;
    let cid = waypost_testkit::raw_cid(waypost_testkit::multihash(content));
    let (provider, chunked, _) = user.provide("www/large.bin").await;

    for link in [format!("ipfs://{cid}?provider={}/large.bin", port.url()), chunked] {
        let mut fetch = Program::spawn("fetch", user.command(&["fetch", &link, "-o", "copy", "--force"]));
        let mut peak = 0;
        eventually("the fetch to end", async || {
            peak = peak.max(peak_memory(&fetch));
            !fetch.is_running()
        })
        .await;
        assert!(fetch.exit().await.success());
        user.assert_same("www/large.bin", "copy");
        assert!((1..SIZE * 3 / 4).contains(&peak), "{link} took {peak} bytes");
    }
    assert!((1..SIZE * 3 / 4).contains(&peak_memory(&provider)));
}

/// Zero once it has exited.
fn peak_memory(program: &Program) -> usize {
    let status = fs::read_to_string(format!("/proc/{}/status", program.pid())).unwrap_or_default();
    let kibibytes = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
    kibibytes.map_or(0, |number| number.trim().parse::<usize>().unwrap() << 10)
}

/// What go-libipni finds in a chain, newest first.
async fn read_chain(peer: &Value, address: &str) -> Value {
    let mut client = Program::command(tool("libipni-client"));
    client.args(["read", peer.as_str().unwrap(), address]);
    serde_json::from_str(&output_of(client).await).unwrap()
}

/// One process with no settings but its folder.
async fn nginx(root: &Path, port: &Port) -> Program {
    let (config, own) = (root.with_extension("conf"), root.parent().unwrap().display());
    let kinds = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];
    let temporary = kinds.map(|kind| format!("{kind}_temp_path {own}/{kind};")).concat();
    let server = format!("server {{ listen {}; root {}; }}", port.address(), root.display());
    let process = format!("daemon off; master_process off; pid {own}/nginx.pid; events {{}}");
    fs::write(&config, format!("{process} http {{ access_log off; {temporary} {server} }}")).unwrap();
    let mut command = Program::command("nginx");
    command.args(["-e", "stderr", "-c"]).arg(config).env("PATH", std::env::var("PATH").unwrap() + ":/usr/sbin");
    let program = Program::spawn("nginx", command);
    eventually("nginx", async || http().get(port.url()).send().await.is_ok()).await;
    program
}
