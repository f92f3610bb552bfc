//! The libp2p signed peer record, with which a provider registers its addresses.

use prost::Message;

use crate::{
    Error, PeerId, PublicKey, Result,
    address::{Address, push_address},
    envelope::Envelope,
    error::{check_length, refuse},
    peer,
};

/// The largest envelope: room for the most addresses at their longest.
pub const MAX_BYTES: usize = 512 << 10;

const DOMAIN: &str = "libp2p-peer-record";
const PAYLOAD_TYPE: [u8; 2] = [0x03, 0x01];

/// A peer's own statement of its addresses.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PeerRecord {
    /// Whose addresses these are.
    pub peer: PeerId,
    /// A later record has a higher number.
    pub sequence: u64,
    /// The addresses as text. An unreadable one appears as `0x` and its hex, so that it is dropped visibly.
    pub addresses: Vec<String>,
}

#[derive(Message)]
struct Payload {
    #[prost(bytes, tag = 1)]
    peer_id: Vec<u8>,
    #[prost(uint64, tag = 2)]
    sequence: u64,
    #[prost(message, repeated, tag = 3)]
    addresses: Vec<AddressInfo>,
}

#[derive(Message)]
struct AddressInfo {
    #[prost(bytes, tag = 1)]
    multiaddr: Vec<u8>,
}

impl PeerRecord {
    /// The latest moment at which it can have been signed, in Unix seconds, if its sequence is a time. Go counts
    /// nanoseconds, JavaScript milliseconds and Rust seconds; a number too small for any of them is a plain counter.
    pub fn signed_by_unix_time(&self) -> Option<f64> {
        const YEAR_2001: f64 = 1e9;
        let times = [1e9, 1e6, 1e3, 1.0].map(|ticks_per_second| (self.sequence as f64 + 1.0) / ticks_per_second);
        times.into_iter().find(|&time| time >= YEAR_2001)
    }

    /// Reads the record inside an envelope. It does not check the signature.
    pub fn decode(envelope: &[u8]) -> Result<Self> {
        Self::inside(&open(envelope)?)
    }

    fn inside(envelope: &Envelope) -> Result<Self> {
        let payload = Payload::decode(envelope.payload.as_slice())
            .map_err(|cause| Error::because("the envelope does not hold a peer record", cause))?;
        let mut addresses = Vec::new();
        for AddressInfo { multiaddr } in &payload.addresses {
            let text = Address::from_bytes(multiaddr)
                .map_or_else(|_| format!("0x{}", hex::encode(multiaddr)), |address| address.to_string());
            push_address(&mut addresses, text)?;
        }
        Ok(Self { peer: peer::from_bytes(&payload.peer_id)?, sequence: payload.sequence, addresses })
    }
}

/// Checks that the record was signed by the peer that it describes, and returns that peer's key.
pub fn verify(envelope: &[u8]) -> Result<PublicKey> {
    let envelope = open(envelope)?;
    let key = envelope.verify(DOMAIN)?;
    let (peer, signer) = (PeerRecord::inside(&envelope)?.peer, key.to_peer_id());
    if signer != peer {
        refuse!("the record of {peer} was signed by another peer, {signer}");
    }
    Ok(key)
}

fn open(bytes: &[u8]) -> Result<Envelope> {
    check_length("the signed peer record", bytes.len(), MAX_BYTES)?;
    match Envelope::parse(bytes) {
        Ok(envelope) if envelope.payload_type == PAYLOAD_TYPE => Ok(envelope),
        _ => refuse!("expected a libp2p envelope that holds a signed peer record (payload type 0x0301)"),
    }
}
