//! `waypost provide`, `fetch` and `uri`, from one to the next.

use std::{fs, process::Stdio};

use serde_json::{Value, json};
use waypost_e2e::{Port, Signal, User, Waypost, Wiring, varied_bytes};
use waypost_testkit::chain::Cid;

fn multihash_of(cid: &str) -> Vec<u8> {
    cid.parse::<Cid>().unwrap().hash().to_bytes()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_chain_is_extended_and_withdrawn_across_runs() {
    let waypost = Waypost::start(Wiring::Serve).await;
    let user = User::of(&waypost);
    user.write("folder/inner/large", varied_bytes(600_000));
    user.write("second", "second");
    user.write("third", "third");

    let (mut first_run, link, folder) = user.provide("folder").await;
    user.run(&["fetch", &link, "-o", "copy"]).await;
    user.assert_same("folder", "copy");
    let second = User::cid_of(&user.run(&["provide", "second"]).await);
    assert_eq!(user.run(&["fetch", &second]).await, "second", "the first run serves what the second added");
    first_run.signal(Signal::INT);
    assert!(first_run.exit().await.success());

    fs::remove_file(user.path("second")).unwrap();
    let (_third_run, _, third) = user.provide("third").await;
    assert!(waypost.providers(multihash_of(&second)).await.is_empty(), "a deleted file is still advertised");
    user.run(&["fetch", &format!("{folder}/inner/large"), "-o", "large"]).await;
    user.assert_same("folder/inner/large", "large");

    user.run(&["provide", "--remove", "folder"]).await;
    assert!(waypost.providers(multihash_of(&folder)).await.is_empty());
    user.is_refused(&["fetch", &link, "-o", "gone"], "no provider gave").await;
    user.is_refused(&["provide", "--remove", "folder"], "is not being provided").await;

    user.write("third", "THIRD");
    user.is_refused(&["fetch", &third], "no provider gave").await;
    waypost.gone(multihash_of(&third)).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_fetched_car_can_be_provided_if_it_is_whole() {
    let waypost = Waypost::start(Wiring::Serve).await;
    let user = User::of(&waypost);
    user.write("folder/a", varied_bytes(300_000));
    user.write("folder/b", "b");
    let (_provider, link, cid) = user.provide("folder").await;
    user.run(&["fetch", &link, "--car", "-o", "whole.car"]).await;
    user.run(&["fetch", &format!("{cid}/b"), "--car", "-o", "part.car"]).await;
    user.run(&["provide", "--remove", &cid]).await;

    let whole = fs::read(user.path("whole.car")).unwrap();
    user.write("cut.car", &whole[..whole.len() - 1]);
    user.write("forged.car", [&whole[..whole.len() - 1], b"c"].concat());
    for (car, reason) in [("part.car", "lacks the block"), ("cut.car", "cut short"), ("forged.car", "do not hash")] {
        user.is_refused(&["provide", car], reason).await;
    }
    let offsets = [51, whole.len() as u64, 0].map(u64::to_le_bytes).concat();
    user.write("v2.car", [&b"\x0a\xa1\x67version\x02"[..], &[0; 16], &offsets, &whole, b"index"].concat());
    for car in ["whole.car", "v2.car"] {
        assert_eq!(user.run(&["provide", car]).await, link);
        user.run(&["fetch", &link.replace("tgw-v1", "tgw-v1-car"), "-o", &format!("{car}.out")]).await;
        user.assert_same("folder", format!("{car}.out"));
    }

    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let output = user.command(&["fetch", &link, "--car"]).stdout(writer).stderr(Stdio::piped()).output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn links_are_made_parsed_and_checked() {
    let waypost = Waypost::start(Wiring::Serve).await;
    let (user, dead) = (User::of(&waypost), Port::reserve());
    user.write("file", "text");
    let (_provider, link, cid) = user.provide("file").await;
    let hint = link.split_once('?').unwrap().1;
    let json = async |arguments: &[&str]| serde_json::from_str::<Value>(&user.run(arguments).await).unwrap();

    assert_eq!(user.run(&["uri", "make", &cid]).await, link);
    let made = user.run(&["uri", "make", &cid, "--link-gateway", "a.test", "--form", "subdomain", "--fragment"]).await;
    assert_eq!(made, format!("https://{cid}.ipfs.a.test#{hint}"));
    let made = user.run(&["uri", "make", &cid, "--link-gateway", "a.test", "--provider", "https://b.test/c"]).await;
    assert_eq!(made, format!("https://a.test/ipfs/{cid}?provider=https://b.test/c"));

    let parsed = json(&["uri", "parse", "--json", &format!("ipfs://{cid}/a?provider=https://b.test/c")]).await;
    let hints = json!([{"addr": "/dns/b.test/tcp/443/https/http-path/c", "tags": ["octets"]}]);
    assert_eq!(parsed, json!({"cid": cid, "path": "/a", "hints": hints, "ignored": []}));
    user.is_refused(&["uri", "parse", &format!("https://{cid}.ipfs.a.test/ipfs/{cid}")], "ambiguous").await;

    let checked = json(&["uri", "check", "--json", &format!("{link}&provider={}", dead.url())]).await;
    assert_eq!([&checked["hints"][0]["works"], &checked["hints"][1]["works"]], [true, false]);
    user.is_refused(&["uri", "check", &format!("{cid}?provider={}", dead.url())], "no hint works").await;
    assert_eq!(user.run(&["fetch", &format!("{cid}?provider={}&provider=junk", dead.url())]).await, "text");
}
