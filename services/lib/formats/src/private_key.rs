//! Private keys in the two formats of `ipfs key export`: the libp2p protobuf, and PKCS#8 in PEM.

use pem::{EncodeConfig, LineEnding, Pem};
use pkcs8::{
    AlgorithmIdentifierRef, ObjectIdentifier, PrivateKeyInfoRef,
    der::{Decode, Encode, asn1::OctetStringRef},
};
use prost::Message;

use crate::{
    Error, Keypair, Result,
    error::{check_length, quote, refuse},
    text,
};

/// The largest key file: the largest RSA key in PEM and UTF-16, several times over.
pub const MAX_BYTES: usize = 64 << 10;

const PEM_LABEL: &str = "PRIVATE KEY";
const ED25519: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.101.112");
const RSA: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.1.1");
const P256: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.10045.3.1.7");
const SECP256K1: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.132.0.10");

/// The libp2p protobuf, which is the library's only public way to read a P-256 key from DER.
#[derive(Message)]
struct PrivateKey {
    #[prost(int32, tag = "1")]
    key_type: i32,
    #[prost(bytes, tag = "2")]
    data: Vec<u8>,
}

/// Reads either format, and PEM however an editor saved it. No error quotes the key.
pub fn decode(file: &[u8]) -> Result<Keypair> {
    check_length("the key file", file.len(), MAX_BYTES)?;
    // The tag of the key type, which no text starts with.
    if file.starts_with(&[0x08]) {
        return Keypair::from_protobuf_encoding(file).map_err(damaged);
    }
    let text = text::decode_lossy(file);
    let is_padding = |c: char| c.is_whitespace() || c.is_control() || matches!(c, '\u{feff}' | '\u{200b}');
    let lines = text.split(['\r', '\n']).map(|line| line.trim_matches(is_padding)).filter(|line| !line.is_empty());
    let blocks = pem::parse_many(Vec::from_iter(lines).join("\n").replace('\u{a0}', " "));
    let Ok(blocks) = blocks else { refuse!("its PEM text is damaged") };
    match (&Vec::from_iter(blocks.iter().filter(|block| block.tag() == PEM_LABEL))[..], blocks.first()) {
        ([key], _) => from_pkcs8(key.contents()),
        ([_, _, ..], _) => refuse!("it holds several keys; keep one to a file"),
        ([], Some(other)) if other.tag().ends_with(PEM_LABEL) => {
            refuse!("its PEM block is {}; `openssl pkey -in FILE` turns that into plain PKCS#8", quote(other.tag()))
        }
        ([], Some(other)) => refuse!("its PEM block is {}, not a private key", quote(other.tag())),
        ([], None) if text.contains("-----BEGIN") => refuse!("its PEM text is cut short"),
        ([], None) => refuse!("it is neither a libp2p private key nor PKCS#8 in PEM"),
    }
}

fn from_pkcs8(der: &[u8]) -> Result<Keypair> {
    let info = PrivateKeyInfoRef::from_der(der).map_err(damaged)?;
    let mut inner = info.private_key.as_bytes().to_vec();
    let key = match (info.algorithm.oid, info.algorithm.parameters_oid().ok()) {
        (ED25519, _) => {
            Keypair::ed25519_from_bytes(<&OctetStringRef>::from_der(&inner).map_err(damaged)?.as_bytes().to_vec())
        }
        (RSA, _) => Keypair::rsa_from_pkcs8(&mut der.to_vec()),
        (_, Some(SECP256K1)) => Keypair::secp256k1_from_der(&mut inner),
        (_, Some(P256)) => Keypair::from_protobuf_encoding(&PrivateKey { key_type: 3, data: inner }.encode_to_vec()),
        _ => refuse!("its key is not Ed25519, RSA, secp256k1 or P-256"),
    };
    key.map_err(damaged)
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::because("its key is damaged, or of a size that is not supported", cause)
}

/// Writes the libp2p protobuf, which `ipfs key import` takes by default.
pub fn to_protobuf(key: &Keypair) -> Result<Vec<u8>> {
    key.to_protobuf_encoding().map_err(|cause| Error::because("cannot write the key", cause))
}

/// Writes an Ed25519 key as PKCS#8 in PEM.
pub fn to_pem(key: &Keypair) -> Result<String> {
    let Ok(key) = key.clone().try_into_ed25519() else { refuse!("only Ed25519 keys are written as PEM") };
    let to_der = || {
        let seed = OctetStringRef::new(key.secret().as_ref())?.to_der()?;
        let algorithm = AlgorithmIdentifierRef { oid: ED25519, parameters: None };
        PrivateKeyInfoRef::new(algorithm, OctetStringRef::new(&seed)?).to_der()
    };
    let der = to_der().map_err(|cause| Error::because("cannot write the key", cause))?;
    Ok(pem::encode_config(&Pem::new(PEM_LABEL, der), EncodeConfig::new().set_line_ending(LineEnding::LF)))
}
