//! Writes out the records of contexts and signed PUTs, with only the addresses that may be served.

use waypost_formats::metadata;

use super::{
    page::{Address, Context, Offer},
    rows::{Provider, PutPeer},
    tables::Tables,
};
use crate::consents::{Mode, Modes, Source};

/// What a record takes beside its own bytes, roughly.
const OVERHEAD_BYTES: usize = 16;

/// One peer offering a multihash under one context. A signed PUT has no context ID.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Record {
    pub peer_id: String,
    pub addresses: Vec<String>,
    pub context_id: Vec<u8>,
    pub metadata: Vec<u8>,
}

/// Records, up to about a number of bytes.
pub(super) struct Records {
    pub(super) all: Vec<Record>,
    bytes_left: usize,
    modes: Modes,
    now: i64,
}

impl Records {
    pub(super) fn new(bytes: usize, modes: Modes, now: i64) -> Self {
        Self { all: Vec::new(), bytes_left: bytes, modes, now }
    }

    pub(super) fn has_room(&self) -> bool {
        self.bytes_left > 0
    }

    /// A PUT can name only Bitswap, so a host's consent is what tells that it serves over HTTP too.
    pub(super) fn add_put(&mut self, tables: &Tables, PutPeer { id, addresses }: &PutPeer) {
        let has_consent = |it: &Address| it.is_http && tables.has_consent(id, Source::Put, &it.text, self.now);
        let is_gateway = self.modes.of(Source::Put) != Mode::Off && addresses.iter().any(has_consent);
        let metadata = [metadata::BITSWAP, if is_gateway { metadata::GATEWAY_HTTP } else { &[] }].concat();
        self.add(id, self.served(tables, id, Source::Put, addresses), &[], metadata);
    }

    /// The provider's record, and then those of its extended providers.
    pub(super) fn add_context(&mut self, tables: &Tables, context: Context<'_>, provider: &Provider) {
        let Offer { provider: id, metadata, .. } = context.offer();
        self.add(id, self.served(tables, id, Source::Ipni, &provider.addresses), context.id(), metadata.to_vec());

        let for_context = context.list().filter(|list| Some(list.epoch) == provider.lists_epoch);
        let for_chain = provider.list.as_ref().filter(|_| !for_context.is_some_and(|list| list.overrides));
        for member in for_context.into_iter().chain(for_chain).flat_map(|list| &list.members) {
            let (peer, offered) =
                (&member.peer, if member.metadata.is_empty() { &metadata[..] } else { &member.metadata });
            // Every list names the provider itself, which adds a record only if it brings other metadata.
            if (**peer != **id || *offered != **metadata) && !tables.policy.blocks(peer) {
                let addresses = member.addresses.as_ref().unwrap_or(&provider.addresses);
                self.add(peer, self.served(tables, peer, Source::Ipni, addresses), context.id(), offered.to_vec());
            }
        }
    }

    fn served(&self, tables: &Tables, peer: &str, source: Source, addresses: &[Address]) -> Vec<String> {
        let is_enforced = self.modes.of(source) == Mode::Enforce;
        let is_served =
            |it: &&Address| !(is_enforced && it.is_http) || tables.has_consent(peer, source, &it.text, self.now);
        let mut served = Vec::with_capacity(addresses.len());
        served.extend(addresses.iter().filter(is_served).map(|address| String::from(&*address.text)));
        served
    }

    fn add(&mut self, peer: &str, addresses: Vec<String>, context_id: &[u8], metadata: Vec<u8>) {
        let bytes = peer.len() + context_id.len() + metadata.len() + addresses.iter().map(String::len).sum::<usize>();
        self.bytes_left = self.bytes_left.saturating_sub(OVERHEAD_BYTES + bytes);
        self.all.push(Record { peer_id: peer.to_owned(), addresses, context_id: context_id.to_vec(), metadata });
    }
}
