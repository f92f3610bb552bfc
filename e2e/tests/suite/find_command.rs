//! `waypost find` against a real router.

use serde_json::{Value, json};
use waypost_e2e::{Program, Waypost, Wiring, binary, in_both_wirings};
use waypost_testkit::{Key, SignedPut, chain::DEFAULT_ADDRESS, multihash, raw_cid};

in_both_wirings!(find_prints_providers_for_people_and_for_scripts);

async fn find_prints_providers_for_people_and_for_scripts(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let (key, content) = (Key::ed25519(), multihash("content"));
    let cid = raw_cid(content).to_string();
    let find = |arguments: &[&str]| {
        let mut command = Program::command(binary());
        let output = command.args(["find", "--server", &waypost.url("/")]).args(arguments).output().unwrap();
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap()
    };

    assert!(find(&[&cid]).contains("no providers"));
    assert_eq!(find(&[&cid, "--json"]), "{\"Providers\":[]}\n");

    waypost.put(&SignedPut::new(&key, &[content])).await.expect(200);
    let peer = key.peer_id();
    let expected =
        format!("1 provider of {cid}\n\n{peer}\n  protocols  transport-bitswap\n  addresses  {DEFAULT_ADDRESS}\n");
    for spelling in [format!(" {cid}\n"), format!("/ipfs/{cid}/file.txt"), format!("ipfs://{cid}")] {
        assert_eq!(find(&[&spelling]), expected);
    }
    let for_scripts: Value = serde_json::from_str(&find(&[&cid, "--json"])).unwrap();
    assert_eq!(for_scripts, json!({"Providers": waypost.providers(content).await}));
}
