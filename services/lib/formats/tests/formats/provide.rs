use std::time::Duration;

use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use waypost_formats::{
    Keypair, PublicKey, Result, multihash, peer,
    provide::{Refusal, parse},
    signed_json,
};

use crate::support::*;

const KEY: &str = "bafkreigur6gzxm3ykiol7ywou3iy3obruzs2q7boizj7oznznid34dzc3e";

/// A record that Kubo signed, as captured by plebbit/ipfs-tracker (MIT).
pub const KUBO_PAYLOAD: &str = r#"{"Keys":["bafkreigur6gzxm3ykiol7ywou3iy3obruzs2q7boizj7oznznid34dzc3e","bafkreigur6gzxm3ykiol7ywou3iy3obruzs2q7boizj7oznznid34dzc3e"],"Timestamp":1725833163372,"AdvisoryTTL":86400000000000,"ID":"12D3KooWEdCRaQTjjgbtBoSMhnguznp7GHhsin8eRDEtgEso6Z1B","Addrs":["/ip4/0.0.0.0/tcp/4001","/ip6/::/tcp/4001","/ip4/0.0.0.0/udp/4001/quic-v1","/ip4/0.0.0.0/udp/4001/quic-v1/webtransport","/ip6/::/udp/4001/quic-v1","/ip6/::/udp/4001/quic-v1/webtransport"]}"#;
const KUBO_SIGNATURE: &str = "mx5kamm5kzxuCnVJtX3K9DEj8gKlFqXil2x/M8zDTozvzowTY6W+HOALQ2LCkTZCEz4H5qizpnHxPM/rVQ7MNBg";
/// The example in IPIP-526, which was edited after it got that signature.
const EDITED_PAYLOAD: &str = r#"{"Keys":["bafkreigur6gzxm3ykiol7ywou3iy3obruzs2q7boizj7oznznid34dzc3e"],"Timestamp":1725833163372,"AdvisoryTTL":86400000000000,"ID":"12D3KooWEdCRaQTjjgbtBoSMhnguznp7GHhsin8eRDEtgEso6Z1B","Addrs":["/ip4/198.51.100.1/tcp/4001","/ip4/198.51.100.1/udp/4001/quic-v1"]}"#;

pub fn request(payloads: &[&str]) -> String {
    let record = |payload| format!(r#"{{"Schema":"bitswap","Signature":"{KUBO_SIGNATURE}","Payload": {payload} }}"#);
    format!(r#"{{"Providers":[{}]}}"#, payloads.iter().map(record).collect::<Vec<_>>().join(","))
}

fn payload_with(name: &str, value: Value) -> String {
    let mut payload: Value = serde_json::from_str(KUBO_PAYLOAD).unwrap();
    payload[name] = value;
    payload.to_string()
}

fn verify(payload: &str) -> Result<PublicKey> {
    let body = request(&[payload]);
    let record = parse(&body).unwrap().remove(0);
    let key = peer::embedded_key(&record.peer).unwrap().encode_protobuf();
    signed_json::verify(&key, record.payload.as_bytes(), &record.signature)
}

#[track_caller]
fn assert_refusal(body: &str, status: u16, words: &str) {
    let (got, message) = match parse(body).unwrap_err() {
        Refusal::Malformed(message) => (400, message),
        Refusal::Unprocessable(message) => (422, message),
    };
    assert!(got == status && message.contains(words), "got {got} {message:?}, not {status} {words:?}");
}

#[test]
fn kubos_record_verifies_only_as_it_was_sent() {
    assert!(verify(KUBO_PAYLOAD).is_ok());
    assert_refused(verify(EDITED_PAYLOAD), "signature does not match");
    assert_refused(verify(&KUBO_PAYLOAD.replace(',', ", ")), "signature does not match");
}

#[test]
fn keys_that_hash_again_verify_too() {
    for key in [Keypair::generate_secp256k1(), Keypair::generate_ecdsa()] {
        let signature = key.sign(&Sha256::digest(b"{}")).unwrap();
        assert_eq!(signed_json::verify(&key.public().encode_protobuf(), b"{}", &signature), Ok(key.public()));
    }
}

#[test]
fn fields_are_read_in_any_letter_case() {
    let payload = KUBO_PAYLOAD.replace("AdvisoryTTL", "advisoryttl").replace("Keys", "KEYS");
    let body = request(&[&payload]).replace("Providers", "providers");

    let record = parse(&body).unwrap().remove(0);

    assert_eq!(record.payload, payload);
    assert_eq!(record.multihashes, vec![multihash::of_cid(KEY).unwrap(); 2]);
    assert_eq!((record.timestamp_ms, record.advisory_ttl), (1725833163372, Some(Duration::from_secs(86400))));
    assert_eq!(record.addresses.len(), 6);
}

#[test]
fn the_lifetime_and_the_addresses_are_optional() {
    for value in [Value::Null, json!(0)] {
        assert_eq!(parse(&request(&[&payload_with("AdvisoryTTL", value)])).unwrap()[0].advisory_ttl, None);
    }
    assert!(parse(&request(&[&payload_with("Addrs", Value::Null)])).unwrap()[0].addresses.is_empty());
}

#[test]
fn a_bad_payload_is_refused_with_its_place_and_cause() {
    let deep = (0..40).fold(Value::Null, |inner, _| json!([inner]));
    for (name, value, status, words) in [
        ("Keys", json!(["nonsense"]), 400, "Providers[1]: \"nonsense\" is not a CID"),
        ("Keys", json!(KEY), 400, "Keys is not readable"),
        ("Keys", Value::Null, 400, "Keys is missing"),
        ("ID", json!("nobody"), 400, "not a peer ID"),
        ("Timestamp", Value::Null, 400, "Timestamp is missing"),
        ("Timestamp", json!(1.5), 400, "Timestamp is not readable"),
        ("id", json!(sample::PEER), 400, "appears twice"),
        ("Keyſ", json!([]), 400, "appears twice"),
        ("Extra", deep, 400, "limit of 32 levels"),
        ("Timestamp", json!(-1), 422, "negative"),
        ("AdvisoryTTL", json!(-1), 422, "negative"),
        ("Addrs", json!(vec![ADDRESS; 257]), 422, "limit of 256"),
        ("value", json!("/ipfs/x"), 422, "name record"),
        ("Sequence", Value::Null, 422, "name record"),
    ] {
        assert_refusal(&request(&[KUBO_PAYLOAD, &payload_with(name, value)]), status, words);
    }
}

#[test]
fn a_bad_request_is_refused() {
    let good = request(&[KUBO_PAYLOAD]);
    assert_refusal("", 400, "not valid JSON");
    assert_refusal("[]", 400, "must be an object");
    assert_refusal("{}", 400, "Providers is missing");
    assert_refusal(&good.replace("\"mx5", "\"?x5"), 400, "multibase");
    assert_refusal(&good.replace("Signature", "Other"), 400, "Signature is missing");
    assert_refusal(&good.replace("bitswap", "peer"), 422, "Schema must be");
    assert_refusal(&request(&[]), 422, "no records");
    assert_refusal(&request(&[KUBO_PAYLOAD; 1001]), 422, "limit of 1000");
}

#[test]
fn the_key_limit_spans_all_records() {
    let many = payload_with("Keys", json!(vec!["bafkqaaa"; 49_998]));
    assert_eq!(parse(&request(&[&many, KUBO_PAYLOAD])).unwrap().len(), 2);
    assert_refusal(&request(&[KUBO_PAYLOAD, &many, KUBO_PAYLOAD]), 422, "limit of 50000");
}
