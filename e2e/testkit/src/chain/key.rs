//! libp2p keys, and the small things that they sign.

use std::process::Command;

use base64::{Engine, engine::general_purpose::STANDARD};
use cid::Cid;
use libp2p_identity::Keypair;

use super::{Codec, announce::binary_multiaddr, map, varint, with_length};

/// A peer's private key.
#[derive(Clone, Debug)]
pub struct Key(Keypair);

impl Key {
    /// A new Ed25519 key.
    pub fn ed25519() -> Self {
        Self(Keypair::generate_ed25519())
    }

    /// The Ed25519 key with this seed.
    pub fn from_seed(seed: [u8; 32]) -> Self {
        Self(Keypair::ed25519_from_bytes(seed).unwrap())
    }

    /// A new secp256k1 key.
    pub fn secp256k1() -> Self {
        Self(Keypair::generate_secp256k1())
    }

    /// A new P-256 key. Its peer ID does not contain it.
    pub fn ecdsa() -> Self {
        Self(Keypair::generate_ecdsa())
    }

    /// A new RSA key, from the `openssl` command. Its peer ID does not contain it.
    pub fn rsa() -> Self {
        let arguments = ["genpkey", "-algorithm", "RSA", "-pkeyopt", "rsa_keygen_bits:2048"];
        let pem = Command::new("openssl").args(arguments).output().expect("RSA tests need the openssl command").stdout;
        let base64: String = str::from_utf8(&pem).unwrap().lines().filter(|line| !line.starts_with("-----")).collect();
        Self(Keypair::rsa_from_pkcs8(&mut STANDARD.decode(base64).unwrap()).unwrap())
    }

    /// A new key of each type.
    pub fn of_every_type() -> [Self; 4] {
        [Self::ed25519(), Self::secp256k1(), Self::ecdsa(), Self::rsa()]
    }

    /// In base58.
    pub fn peer_id(&self) -> String {
        self.0.public().to_peer_id().to_base58()
    }

    /// The peer ID as a CID, `bafz…`.
    pub fn peer_cid(&self) -> String {
        Cid::new_v1(0x72, self.0.public().to_peer_id().into()).to_string()
    }

    /// The public key protobuf.
    pub fn public(&self) -> Vec<u8> {
        self.0.public().encode_protobuf()
    }

    /// A bare signature.
    pub fn sign(&self, message: &[u8]) -> Vec<u8> {
        self.0.sign(message).unwrap()
    }

    /// A libp2p envelope.
    pub fn envelope(&self, domain: &str, kind: &[u8], payload: &[u8]) -> Vec<u8> {
        let signature = self.sign(&[domain.as_bytes(), kind, payload].map(with_length).concat());
        [field(1, &self.public()), field(2, kind), field(3, payload), field(5, &signature)].concat()
    }

    /// What a publisher serves as its head.
    pub fn signed_head(&self, head: Cid, topic: Option<&str>) -> Vec<u8> {
        let signature = self.sign(&[&head.to_bytes(), topic.unwrap_or_default().as_bytes()].concat());
        let fields = [("head", head.into()), ("pubkey", self.public().into()), ("sig", signature.into())];
        Codec::DagJson.encode(&map(fields.into_iter().chain(topic.map(|topic| ("topic", topic.into())))))
    }

    /// The body of `POST /register`, for this key's own peer. go-libp2p uses Unix nanoseconds as the `sequence`.
    pub fn peer_record(&self, sequence: usize, addresses: &[impl AsRef<str>]) -> Vec<u8> {
        self.peer_record_for(self, sequence, addresses)
    }

    /// A record about `peer`, signed by this key.
    pub fn peer_record_for(&self, peer: &Self, sequence: usize, addresses: &[impl AsRef<str>]) -> Vec<u8> {
        let mut record = [field(1, &peer.0.public().to_peer_id().to_bytes()), vec![2 << 3], varint(sequence)].concat();
        for address in addresses {
            record.extend(field(3, &field(1, &binary_multiaddr(address.as_ref()))));
        }
        self.envelope("libp2p-peer-record", &[0x03, 0x01], &record)
    }
}

/// A length-delimited protobuf field.
fn field(number: u8, bytes: &[u8]) -> Vec<u8> {
    [vec![number << 3 | 2], with_length(bytes)].concat()
}
