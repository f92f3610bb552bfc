//! IPNS names, and their records in both forms: the protobuf of the IPNS specification and the JSON of `/naming/v1`.

mod expiry;
mod json;
pub mod path;
mod protobuf;

use std::{cmp::Reverse, fmt, str::FromStr, time::Duration};

pub use expiry::Expiry;
use multibase::Base;

use crate::{
    Cid, Error, Keypair, PeerId, PublicKey, Result,
    error::{check_length, quote, refuse},
    peer, signed_json,
};

/// The largest protobuf record, and the largest `Payload` of a JSON record.
pub const MAX_BYTES: usize = 10 << 10;

/// An IPNS name: the hash of a public key, or the key itself. It is displayed in base36.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Name(pub PeerId);

impl FromStr for Name {
    type Err = Error;

    /// Reads a libp2p-key CID in any multibase or a base58 peer ID, alone or after `/ipns/` or `ipns://`.
    fn from_str(text: &str) -> Result<Self> {
        check_length("the name", text.len(), peer::MAX_TEXT_BYTES)?;
        let bare = text.trim().trim_matches('/');
        let bare = bare.strip_prefix("ipns://").or_else(|| bare.strip_prefix("ipns/")).unwrap_or(bare);
        // Base32 and base36 mean the same in any case.
        let folded = bare.starts_with(['b', 'B', 'k', 'K']).then(|| bare.to_ascii_lowercase());
        match peer::parse(folded.as_deref().unwrap_or(bare)) {
            Ok(peer) => Ok(Self(peer)),
            Err(_) if bare.contains('/') => refuse!("{} is a path, not an IPNS name such as k51…", quote(text)),
            Err(_) if bare.contains('.') => {
                refuse!("{} is not an IPNS name such as k51…; a DNSLink domain is looked up in DNS", quote(text))
            }
            Err(_) => refuse!("{} is not an IPNS name, such as k51… or 12D3KooW…", quote(text)),
        }
    }
}

impl fmt::Display for Name {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cid = Cid::new_v1(peer::LIBP2P_KEY_CODEC, *self.0.as_ref());
        formatter.write_str(&multibase::encode(Base::Base36Lower, cid.to_bytes()))
    }
}

/// How a record is written. The two are signed differently, so only the key's owner can turn one into the other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    /// What `/routing/v1/ipns` carries.
    Protobuf,
    /// What `/naming/v1/records` carries.
    Json,
}

impl Form {
    /// The path of its route, up to the name.
    pub fn route(self) -> &'static str {
        match self {
            Self::Protobuf => "/routing/v1/ipns",
            Self::Json => "/naming/v1/records",
        }
    }

    /// Its `Content-Type`.
    pub fn media_type(self) -> &'static str {
        match self {
            Self::Protobuf => "application/vnd.ipfs.ipns-record",
            Self::Json => "application/json",
        }
    }

    /// The form that this is not.
    pub fn other(self) -> Self {
        match self {
            Self::Protobuf => Self::Json,
            Self::Json => Self::Protobuf,
        }
    }
}

/// What a record says.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Claim {
    /// Where the name points. The protobuf form allows any bytes: see [`path::of_value`].
    pub value: Vec<u8>,
    /// The version.
    pub sequence: u64,
    /// When the record stops being valid.
    pub expiry: Expiry,
    /// How long it may be cached.
    pub ttl: Option<Duration>,
}

impl Claim {
    /// A JSON record that carries its protobuf twin.
    pub fn sign(&self, key: &Keypair) -> Result<String> {
        json::sign(self, key, &protobuf::sign(self, key)?)
    }

    fn ttl_nanos(&self) -> u64 {
        u64::try_from(self.ttl.unwrap_or_default().as_nanos()).unwrap_or(u64::MAX)
    }
}

/// A well-formed record. Neither its signature nor its expiry has been checked.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    /// How it is written.
    pub form: Form,
    /// As received, except that JSON is always UTF-8 without a byte order mark.
    pub bytes: Vec<u8>,
    /// What it says.
    pub claim: Claim,
    /// The protobuf record inside a JSON one. It makes the same claim.
    pub twin: Option<Box<Record>>,
    signed: Vec<u8>,
    signature: Vec<u8>,
    /// Empty if the record leaves it to the name.
    public_key: Vec<u8>,
}

impl Record {
    /// Reads a record of the given form.
    pub fn parse(form: Form, bytes: &[u8]) -> Result<Self> {
        match form {
            Form::Protobuf => protobuf::parse(bytes),
            Form::Json => json::parse(bytes),
        }
    }

    /// Checks that the key behind `name` signed it, and its twin. Returns that key.
    pub fn verify(&self, name: &Name) -> Result<PublicKey> {
        let key = self.key_of(name)?;
        match self.form {
            Form::Json => drop(signed_json::verify(&key.encode_protobuf(), &self.signed, &self.signature)?),
            Form::Protobuf if key.verify(&protobuf::message(&self.signed), &self.signature) => {}
            Form::Protobuf => refuse!("signatureV2 does not match the record's data and the key of {name}"),
        }
        if let Some(twin) = &self.twin {
            twin.verify(name).map_err(json::in_twin)?;
        }
        Ok(key)
    }

    /// Whether the two differ at most in what the signature does not cover.
    pub fn says_the_same_as(&self, other: &Self) -> bool {
        self.signed == other.signed
    }

    /// Orders the records of one name and form: the greater is the better.
    ///
    /// Between protobuf records a full tie goes to the greater bytes, as in boxo. JSON records follow their twins, so
    /// that both forms pick one winner, and padding that anyone could add to the wrapper never wins.
    pub fn rank(&self) -> impl Ord {
        let twin = self.twin.as_ref().map(|twin| &twin.bytes);
        let json = (self.form == Form::Json).then_some((twin, &self.signed, Reverse(self.bytes.len())));
        (self.claim.sequence, self.claim.expiry, json, &self.bytes)
    }

    /// The public key behind `name`, from the record or from the name itself.
    pub fn key_of(&self, name: &Name) -> Result<PublicKey> {
        if self.public_key.is_empty() {
            let lacking = || Error::Invalid(format!("{name} does not contain its public key, so the record must"));
            return peer::embedded_key(&name.0).ok_or_else(lacking);
        }
        let key = peer::decode_key(&self.public_key)?;
        if key.to_peer_id() != name.0 {
            refuse!("the record's public key belongs to {}, not to {name}", Name(key.to_peer_id()));
        }
        Ok(key)
    }
}

fn sign(key: &Keypair, message: &[u8]) -> Result<Vec<u8>> {
    key.sign(message).map_err(|cause| Error::because("the key cannot sign", cause))
}

/// The public key, if its name does not contain it.
fn key_to_embed(key: &Keypair) -> Option<Vec<u8>> {
    peer::embedded_key(&key.public().to_peer_id()).is_none().then(|| key.public().encode_protobuf())
}
