//! What a publisher writes, read back.

use waypost_formats::{
    Keypair,
    address::Address,
    advertisement::Advertisement,
    announce::Announce,
    block, entries,
    head::SignedHead,
    metadata::GATEWAY_HTTP,
    publish::{self, Draft},
};
use waypost_testkit::{multihash, raw_cid};

#[test]
fn a_written_chain_reads_back_and_verifies() {
    let key = Keypair::ed25519_from_bytes([7; 32]).unwrap();
    let addresses = [Address::from_url(&"https://example.com/a b/c/".parse().unwrap()).unwrap()];
    assert_eq!(addresses[0].text(), "/dns/example.com/tcp/443/https/http-path/a%20b%2Fc");
    let content = raw_cid(multihash("content"));

    let last = publish::entry_chunk(&[content], None).unwrap();
    let first = publish::entry_chunk(&[content], Some(last.cid)).unwrap();
    let mut listed = Vec::new();
    assert_eq!(entries::read(&first.cid, &first.data, |entry| listed.push(entry.to_vec())).unwrap(), [last.cid]);
    assert_eq!(listed, [content.hash().to_bytes()]);

    let mut previous = None;
    for is_removal in [false, true] {
        let (entries, metadata) = (first.cid, GATEWAY_HTTP);
        let draft = Draft { previous, addresses: &addresses, entries, context_id: b"a", metadata, is_removal };
        let written = draft.sign(&key).unwrap();
        block::verify(&written.cid, &written.data).unwrap();
        let read = Advertisement::decode(&written.cid, &written.data).unwrap();
        assert_eq!(read.verify().unwrap(), key.public());
        assert_eq!((read.previous, read.is_removal, &read.context_id[..]), (previous, is_removal, &b"a"[..]));
        previous = Some(written.cid);
    }

    let (head, peer) = (previous.unwrap(), key.public().to_peer_id());
    let signed = SignedHead::decode(&publish::signed_head(&head, &key).unwrap()).unwrap();
    assert_eq!((signed.head, signed.verify().unwrap()), (head, key.public()));
    let announce = Announce::decode(&publish::announce(&head, peer, &addresses[0]).unwrap()).unwrap();
    assert_eq!((announce.head, announce.publisher, &announce.addresses[..]), (head, peer, &addresses[..]));
}
