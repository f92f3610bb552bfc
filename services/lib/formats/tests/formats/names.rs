//! Name records, their times and paths, and key files.

use proptest::{prelude::*, test_runner::RngSeed};
use waypost_formats::{
    Keypair,
    name::{Claim, Expiry, Form, Name, Record, path},
    private_key,
};

use crate::{
    properties::{damaged, damaged_text, presentable},
    support::encodings,
};

const LAST_NANOSECOND: i128 = 253_402_300_799_999_999_999;

fn owner() -> Keypair {
    Keypair::ed25519_from_bytes([7; 32]).unwrap()
}

fn signed(sequence: u64, nanos: i128) -> Record {
    let expiry = Expiry::from_unix_nanos(nanos).unwrap();
    let claim = Claim { value: b"/ipfs/bafkqaaa".into(), sequence, expiry, ttl: None };
    Record::parse(Form::Json, claim.sign(&owner()).unwrap().as_bytes()).unwrap()
}

#[test]
fn a_time_is_rfc_3339_and_nothing_wider() {
    assert_eq!("1970-01-01T00:00:00.5-01:30".parse::<Expiry>().unwrap().to_string(), "1970-01-01T01:30:00.5Z");
    let ends = ["", "z", ".Z", ",5Z", ".1234567891Z", "+24:00", "+0100", "Z[UTC]", "+é:00"];
    let others = ["2030-02-30T00:00:00Z", "2030-01-01 00:00:00Z", "2030-06-30T23:59:60Z", "9999-12-31T23:59:59-01:00"];
    for text in ends.map(|end| format!("2030-01-01T00:00:00{end}")).into_iter().chain(others.map(String::from)) {
        assert!(text.parse::<Expiry>().is_err(), "{text}");
    }
}

#[test]
fn a_target_is_read_as_people_type_it() {
    for typed in [" bafkqaaa/a ", "/ipfs/bafkqaaa/a", "ipfs/bafkqaaa/a", "ipfs://bafkqaaa/%61?b#c"] {
        assert_eq!(path::parse(typed).unwrap(), "/ipfs/bafkqaaa/a");
    }
    let name = Name(owner().public().to_peer_id());
    assert_eq!(path::parse(&name.to_string()).unwrap(), format!("/ipns/{name}"));
    assert_eq!(path::parse("ipns://example.com").unwrap(), "/ipns/example.com");
    for typed in ["", "/ipfs/", "/ipfs/bafy", "index.html", "https://example.com", "bafkqaaa/a\nb"] {
        assert!(path::parse(typed).is_err(), "{typed}");
    }
}

#[test]
fn a_pem_key_is_read_however_it_was_saved() {
    let pem = private_key::to_pem(&owner()).unwrap();
    for text in [pem.replace('\n', "\r\n"), pem.replace('\n', " \n\n  "), format!("my key\n{}", pem.trim())] {
        for file in encodings(&text) {
            assert_eq!(private_key::decode(&file).unwrap().public(), owner().public());
        }
    }
    let encrypted = pem.replace("PRIVATE", "ENCRYPTED PRIVATE");
    for (file, words) in [(pem.repeat(2), "several"), (encrypted, "openssl"), (pem[..60].into(), "PEM text")] {
        assert!(private_key::decode(file.as_bytes()).unwrap_err().to_string().contains(words), "{words}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_sequence_and_expiry_survive_signing(sequence: u64, nanos in prop_oneof![0..LAST_NANOSECOND, Just(LAST_NANOSECOND)]) {
        let record = signed(sequence, nanos);
        prop_assert_eq!((record.claim.sequence, record.claim.expiry), (sequence, Expiry::from_unix_nanos(nanos).unwrap()));
        prop_assert!(record.verify(&Name(owner().public().to_peer_id())).is_ok());
    }

    #[test]
    fn damage_never_changes_what_a_record_says(bytes in damaged(vec![signed(1, 1).bytes, signed(1, 1).twin.unwrap().bytes])) {
        let records = [Form::Json, Form::Protobuf].map(|form| presentable(Record::parse(form, &bytes)));
        for record in records.into_iter().flatten() {
            if presentable(record.verify(&Name(owner().public().to_peer_id()))).is_some() {
                prop_assert_eq!(record.claim, signed(1, 1).claim);
            }
        }
    }

    #[test]
    fn damaged_text_is_refused_or_read_stably(
        text in damaged_text(&["2030-01-02T03:04:05.678+01:00", "ipns://example.com/a", &Name(owner().public().to_peer_id()).to_string()]),
    ) {
        if let Some(expiry) = presentable(text.parse::<Expiry>()) {
            prop_assert_eq!(expiry.to_string().parse(), Ok(expiry));
        }
        if let Some(name) = presentable(text.parse::<Name>()) {
            prop_assert_eq!(name.to_string().parse(), Ok(name));
        }
        prop_assert!(presentable(path::parse(&text)).is_none_or(|path| path.starts_with("/ip")));
    }

    #[test]
    fn no_error_quotes_a_damaged_key(file in damaged(vec![private_key::to_pem(&owner()).unwrap().into(), private_key::to_protobuf(&owner()).unwrap()])) {
        let error = private_key::decode(&file).err().map(|error| error.to_string()).unwrap_or_default();
        prop_assert!(!error.contains("BwcHBwcH"), "{}", error);
    }
}
