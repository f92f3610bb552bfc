//! The unsigned hint that a publisher has a new head.

use base64::Engine;

use crate::{
    Cid, Error, PeerId, Result,
    address::{self, Address, push_address},
    block,
    dag::{self, BASE64, Codec, Step::Item, Value},
    error::{quote, refuse},
    json_object::Object,
    peer, text,
};

/// An announce received over HTTP, where the addresses say who the publisher is.
#[derive(Clone, Debug)]
pub struct Announce {
    /// The advertisement said to be the newest.
    pub head: Cid,
    /// The peer that every address ends in.
    pub publisher: PeerId,
    /// Where to fetch the chain, without the final `/p2p`. Empty if only the peer was given.
    pub addresses: Vec<Address>,
}

impl Announce {
    /// Reads the body of an HTTP announce, in CBOR or JSON.
    pub fn decode(body: &[u8]) -> Result<Self> {
        let message = Message::decode(body)?;
        let mut publisher = None;
        let mut addresses = Vec::new();
        for address in &message.addresses {
            let Some((peer, transport)) = address.split_peer() else {
                refuse!("the address {} must end in /p2p/ and the publisher's peer ID", quote(address.text()));
            };
            if let Some(other) = publisher.replace(peer).filter(|other| *other != peer) {
                refuse!("the addresses name two publishers, {other} and {peer}");
            }
            addresses.extend(transport.filter(|transport| !addresses.contains(transport)));
        }
        let Some(publisher) = publisher else {
            refuse!("an announce needs an address of known protocols that ends in /p2p/ and the publisher's peer ID");
        };
        Ok(Self { head: message.head, publisher, addresses })
    }
}

/// The message itself, whatever carried it.
#[derive(Clone, Debug)]
pub struct Message {
    /// The advertisement said to be the newest.
    pub head: Cid,
    /// The addresses as sent, less those with an unknown protocol.
    pub addresses: Vec<Address>,
    /// The publisher, if an indexer relayed the message and named a valid one.
    pub original_peer: Option<PeerId>,
}

impl Message {
    /// Reads CBOR or JSON. The first byte tells which, since senders label their bodies in many ways.
    pub fn decode(bytes: &[u8]) -> Result<Self> {
        match bytes.first() {
            None => refuse!("the announce is empty; it must be a CBOR array or a JSON object"),
            Some(0x80..=0xbf) => Self::from_cbor(bytes),
            Some(_) => Self::from_json(&text::decode(bytes)?),
        }
    }

    /// The form that gossip carries, with no `ExtraData`.
    pub fn to_cbor(&self) -> Result<Vec<u8>> {
        use ipld_core::ipld::Ipld;
        let addresses = self.addresses.iter().map(|address| Ipld::Bytes(address.to_multiaddr().to_vec()));
        let mut fields = vec![Ipld::Link(self.head), Ipld::List(addresses.collect()), Ipld::Bytes(Vec::new())];
        fields.extend(self.original_peer.map(|peer| Ipld::String(peer.to_base58())));
        serde_ipld_dagcbor::to_vec(&fields).map_err(|cause| Error::because("cannot write the announce", cause))
    }

    fn from_cbor(bytes: &[u8]) -> Result<Self> {
        let (mut head, mut addresses, mut original_peer, mut length) = (None, Vec::new(), None, 0);
        dag::walk(Codec::Cbor, bytes, &[], |path, value| {
            length += usize::from(path.len() == 1);
            match (path, value) {
                ([Item(0)], value) => head = Some(value.link(path)?),
                ([Item(1)], Value::Null) => {}
                ([Item(1)], value) => value.list(path)?,
                ([Item(1), Item(_)], value) => push_address(&mut addresses, value.bytes(path)?.to_vec())?,
                ([Item(3)], value) => original_peer = peer::parse(value.text(path)?).ok(),
                _ => {}
            }
            Ok(())
        })?;
        let (Some(head), 3 | 4) = (head, length) else {
            refuse!("a CBOR announce must be an array of Cid, Addrs, ExtraData and, optionally, OrigPeer");
        };
        Ok(Self { head, addresses: known_addresses(&addresses)?, original_peer })
    }

    fn from_json(text: &str) -> Result<Self> {
        let message = Object::parse(text)?;
        let head = block::parse_cid(&message.object("Cid")?.required::<String>("/")?)?;
        let encoded: Vec<String> = message.list("Addrs", "addresses", address::MAX_PER_LIST)?.unwrap_or_default();
        let mut addresses = Vec::new();
        for text in encoded {
            let Ok(bytes) = BASE64.decode(&text) else {
                refuse!("each of Addrs must be a binary multiaddr in base64, and {} is not base64", quote(&text));
            };
            addresses.push(bytes);
        }
        let original_peer = message.optional::<String>("OrigPeer")?.and_then(|text| peer::parse(&text).ok());
        Ok(Self { head, addresses: known_addresses(&addresses)?, original_peer })
    }
}

/// A protocol newer than ours costs only its address. Anything else malformed costs the message.
fn known_addresses(binary: &[Vec<u8>]) -> Result<Vec<Address>> {
    let addresses = binary.iter().map(|bytes| Address::from_bytes(bytes));
    addresses.filter(|address| !matches!(address, Err(Error::UnknownProtocol(_)))).collect()
}
