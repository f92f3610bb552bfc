//! The service through its generated client. The rules themselves are tested in `waypost-formats`.

use sha2::{Digest, Sha256};
use waypost_formats::{Keypair, head::SignedHead};
use waypost_proto::{
    Block, SignedPayload, Verdicts, VerifyAdvertisementsRequest, VerifyHeadsRequest, VerifyPeerRecordsRequest,
    VerifyProviderRecordsRequest, verdict::Outcome, verifier_client::VerifierClient,
};
use waypost_verifier::service;

const PEER: &str = "12D3KooWK99VoVxNE7XzyBwXEzW7xhK7Gpv85r9F3V3fyKSUKPH5";
const HEAD: &str = r#"{"head":{"/":"baguqeera3vc37w77xr4lwnhgfordhqihlxdlwbxbbiyxvjsrgudl3obcrvfq"},"pubkey":{"/":{"bytes":"CAESIIqI4910CfGV/VLbLTy6XXLKZwm/HZQSG/N0iAG0D29c"}},"sig":{"/":{"bytes":"1By869y7m8jNJybv6ImBs8Luo5eRsMYHNe/aNrWfooP0Hcj7F/uvRN6aiumEsf6d9j1NZQ8USLhOXLGYuMyvBg"}}}"#;
const AD: &str = r#"{"Addresses":["/ip4/127.0.0.1/tcp/4001"],"ContextID":{"/":{"bytes":"YQ"}},"Entries":{"/":"baguqeerarc7nmprw5fo5rzdsh7vvq5c4dqsg45kvadfmrhbnknypo333xsna"},"IsRm":false,"Metadata":{"/":{"bytes":"gBI"}},"Provider":"12D3KooWK99VoVxNE7XzyBwXEzW7xhK7Gpv85r9F3V3fyKSUKPH5","Signature":{"/":{"bytes":"CiQIARIgiojj3XQJ8ZX9UtstPLpdcspnCb8dlBIb83SIAbQPb1wSGy9pbmRleGVyL2luZ2VzdC9hZFNpZ25hdHVyZRoiEiD1t46ee4667JMd7QTt+Q5HET7i6QbvIZqMhIBwaSuhqSpAx08oI8wGuSyFSoROBAsqK+K8ye9GABez0INGokQRjgeidSEbjA+sxPykWpJBiemq1RCK1Cq/pSGEVNSXpm3IDA"}}}"#;

/// Each verdict must be the signer named, or a problem that holds these words.
#[track_caller]
fn assert_verdicts(reply: tonic::Response<Verdicts>, expected: &[&str]) {
    let verdicts = reply.into_inner().verdicts;
    assert_eq!(verdicts.len(), expected.len());
    for (verdict, expected) in verdicts.into_iter().zip(expected) {
        match verdict.outcome.expect("an outcome") {
            Outcome::Signer(signer) => assert_eq!(signer.peer_id, *expected),
            Outcome::Problem(problem) => assert!(*expected != PEER && problem.contains(expected), "{problem}"),
        }
    }
}

#[tokio::test]
async fn a_bad_item_gets_its_own_verdict_and_spoils_no_other() {
    let cid = SignedHead::decode(HEAD.as_bytes()).unwrap().head.to_bytes();
    let block = |cid: &[u8], data: &str| Block { cid: cid.to_vec(), data: data.into() };
    let advertisements = vec![block(&cid, &AD.replace("4001", "4002")), block(&cid, AD), block(b"", AD)];

    let reply =
        VerifierClient::new(service()).verify_advertisements(VerifyAdvertisementsRequest { advertisements }).await;

    assert_verdicts(reply.unwrap(), &["changed after signing", PEER, "not a CID"]);
}

#[tokio::test]
async fn lone_items_and_empty_batches_are_answered() {
    let mut client = VerifierClient::new(service());

    assert_verdicts(client.verify_heads(VerifyHeadsRequest { heads: vec![HEAD.into()] }).await.unwrap(), &[PEER]);
    assert_verdicts(client.verify_heads(VerifyHeadsRequest::default()).await.unwrap(), &[]);
    let junk = VerifyPeerRecordsRequest { envelopes: vec![b"junk".to_vec()] };
    assert_verdicts(client.verify_peer_records(junk).await.unwrap(), &["libp2p envelope"]);
}

#[tokio::test]
async fn a_payload_over_grpcs_default_limit_is_checked() {
    let key = Keypair::ed25519_from_bytes([1; 32]).unwrap();
    let payload = vec![b' '; 5 << 20];
    let signature = key.sign(&Sha256::digest(&payload)).unwrap();
    let good = SignedPayload { payload, signature, public_key: key.public().encode_protobuf() };
    let records = vec![SignedPayload { payload: b"{}".to_vec(), ..good.clone() }, good];

    let reply = VerifierClient::new(service()).verify_provider_records(VerifyProviderRecordsRequest { records }).await;

    assert_verdicts(reply.unwrap(), &["does not match", PEER]);
}
