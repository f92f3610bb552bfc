//! The chain writer against bytes that were worked out without it.

use waypost_testkit::chain::{Announce, Chain, Key, multihash, no_entries};

#[test]
fn a_known_chain_comes_out_byte_for_byte() {
    let mut chain = Chain::with_key(Key::from_seed([1; 32]));
    let published = chain.add("a", &[multihash("waypost")]);
    assert_eq!(chain.peer_id(), "12D3KooWK99VoVxNE7XzyBwXEzW7xhK7Gpv85r9F3V3fyKSUKPH5");
    assert_eq!(published.blocks[0].to_string(), "baguqeerarc7nmprw5fo5rzdsh7vvq5c4dqsg45kvadfmrhbnknypo333xsna");
    assert_eq!(published.cid.to_string(), "baguqeera3vc37w77xr4lwnhgfordhqihlxdlwbxbbiyxvjsrgudl3obcrvfq");

    let (_, head) = chain.store.head().unwrap();
    let signature = "1By869y7m8jNJybv6ImBs8Luo5eRsMYHNe/aNrWfooP0Hcj7F/uvRN6aiumEsf6d9j1NZQ8USLhOXLGYuMyvBg";
    assert!(head.ends_with(format!(r#""sig":{{"/":{{"bytes":"{signature}"}}}}}}"#).as_bytes()));

    let addresses = vec!["/ip4/127.0.0.1/tcp/8080/http".into()];
    assert_eq!(
        hex::encode(Announce { head: published.cid, publisher: chain.peer_id(), addresses }.cbor()),
        "83d82a58260001a9021220dd45bfdbffbc78bb34e62ba233c1075dc6bb06e10a317aa6513506bdb8228d4b815833047f000001061f90\
         e003a503260024080112208a88e3dd7409f195fd52db2d3cba5d72ca6709bf1d94121bf3748801b40f6f5c40"
    );
}

#[test]
fn the_marker_for_no_entries_is_the_one_go_writes() {
    assert_eq!(no_entries().to_string(), "bafkreehdwdcefgh4dqkjv67uzcmw7oje");
}

#[test]
fn only_rsa_and_ecdsa_peer_ids_hide_their_key() {
    assert_eq!(Key::of_every_type().map(|key| key.peer_id().starts_with("Qm")), [false, false, true, true]);
}
