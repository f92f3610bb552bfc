//! The live contexts of 64 consecutive numbers, packed so that a million fit in a few dozen megabytes.

use std::{hash::BuildHasher, sync::Arc};

use serde::{Deserialize, Serialize};
use waypost_formats::{metadata, network::Networks};

use crate::{ContextNumber, extended::ExtendedList};

pub(super) const CONTEXTS_PER_PAGE: i64 = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct PageNumber(i64);

impl PageNumber {
    pub(super) fn of(context: ContextNumber) -> Self {
        Self(context.0 / CONTEXTS_PER_PAGE)
    }

    pub(super) fn first_context(self) -> ContextNumber {
        ContextNumber(self.0 * CONTEXTS_PER_PAGE)
    }
}

/// An address that `--allow-net` lets be served.
#[derive(Serialize, Deserialize)]
pub(super) struct Address {
    pub(super) text: Box<str>,
    /// It may need its host's consent too.
    pub(super) is_http: bool,
}

impl Address {
    pub(super) fn judge(networks: &Networks, stored: &[String]) -> Box<[Self]> {
        let served = networks.sort_addresses(stored).served;
        served.iter().map(|address| Self { text: address.text().into(), is_http: address.is_http() }).collect()
    }

    pub(super) fn bytes(all: &[Self]) -> usize {
        all.iter().map(|address| size_of::<Self>() + address.text.len()).sum()
    }
}

/// Extended providers.
#[derive(Serialize, Deserialize)]
pub(super) struct List {
    /// It is void once its provider's has moved on.
    pub(super) epoch: i32,
    pub(super) overrides: bool,
    pub(super) members: Box<[Member]>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Member {
    pub(super) peer: String,
    /// `None` stands for those of the provider.
    pub(super) addresses: Option<Box<[Address]>>,
    /// Empty means the context's own.
    pub(super) metadata: Vec<u8>,
}

impl List {
    pub(super) fn judge(networks: &Networks, provider: &str, epoch: i32, stored: &ExtendedList) -> Self {
        // The specification gives a member without addresses no effect. The provider itself may leave them out.
        let members = stored.members.iter().filter(|member| !member.addresses.is_empty() || member.peer == provider);
        let members = members.map(|member| Member {
            peer: member.peer.clone(),
            addresses: (!member.addresses.is_empty()).then(|| Address::judge(networks, &member.addresses)),
            metadata: member.metadata.clone(),
        });
        Self { epoch, overrides: stored.overrides, members: members.collect() }
    }

    pub(super) fn bytes(&self) -> usize {
        let of_member = |member: &Member| {
            let addresses = member.addresses.as_deref().map_or(0, Address::bytes);
            size_of::<Member>() + member.peer.len() + member.metadata.len() + addresses
        };
        size_of::<Self>() + self.members.iter().map(of_member).sum::<usize>()
    }
}

/// What contexts have in common, which is often all but their IDs.
#[derive(Serialize, Deserialize)]
pub(super) struct Offer {
    #[serde(with = "by_value")]
    pub(super) provider: Arc<str>,
    /// If it is not the provider.
    pub(super) publisher: Option<Box<str>>,
    #[serde(with = "by_value")]
    pub(super) metadata: Arc<[u8]>,
    /// The same for all metadata that names the same protocols.
    pub(super) protocols: u64,
}

/// A live context, on its way into a page.
pub(super) struct NewContext<'a> {
    pub(super) number: ContextNumber,
    pub(super) part_of: Option<ContextNumber>,
    pub(super) provider: &'a Arc<str>,
    pub(super) publisher: &'a str,
    pub(super) id: &'a [u8],
    pub(super) metadata: &'a [u8],
    pub(super) list: Option<List>,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Page {
    /// Up to its last live context.
    slots: Vec<Option<Slot>>,
    offers: Vec<Offer>,
    ids: Vec<u8>,
    extras: Vec<Extra>,
}

/// A context ID has at most 64 bytes.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Slot {
    id_start: u16,
    id_length: u8,
    offer: u8,
    extra: Option<u8>,
}

/// What few contexts have.
#[derive(Serialize, Deserialize)]
struct Extra {
    part_of: Option<ContextNumber>,
    list: Option<List>,
}

/// A live context.
#[derive(Clone, Copy)]
pub(super) struct Context<'a> {
    page: &'a Page,
    slot: Slot,
}

impl Page {
    /// The contexts must be of one page.
    pub(super) fn new<'a>(contexts: impl Iterator<Item = NewContext<'a>>) -> Self {
        let mut page = Self::default();
        contexts.for_each(|context| page.add(context));
        page.slots.shrink_to_fit();
        page.offers.shrink_to_fit();
        page.ids.shrink_to_fit();
        page
    }

    fn add(&mut self, NewContext { number, part_of, provider, publisher, id, metadata, list }: NewContext<'_>) {
        let publisher = Some(publisher).filter(|publisher| **publisher != **provider);
        let is_same = |offer: &Offer| {
            *offer.metadata == *metadata && offer.provider == *provider && offer.publisher.as_deref() == publisher
        };
        let offer = self.offers.iter().position(is_same).unwrap_or_else(|| {
            let protocols = foldhash::fast::FixedState::default().hash_one(metadata::protocol_names(metadata));
            let (provider, publisher) = (Arc::clone(provider), publisher.map(Box::from));
            self.offers.push(Offer { provider, publisher, metadata: metadata.into(), protocols });
            self.offers.len() - 1
        });
        let extra = (part_of.is_some() || list.is_some()).then(|| {
            self.extras.push(Extra { part_of, list });
            self.extras.len() as u8 - 1
        });
        let place = (number.0 % CONTEXTS_PER_PAGE) as usize;
        self.slots.resize(self.slots.len().max(place + 1), None);
        let (id_start, id_length) = (self.ids.len() as u16, id.len() as u8);
        self.slots[place] = Some(Slot { id_start, id_length, offer: offer as u8, extra });
        self.ids.extend(id);
    }

    pub(super) fn get(&self, number: ContextNumber) -> Option<Context<'_>> {
        let slot = (*self.slots.get((number.0 % CONTEXTS_PER_PAGE) as usize)?)?;
        Some(Context { page: self, slot })
    }

    /// About what it takes in memory.
    pub(super) fn bytes(&self) -> usize {
        let of_offer = |offer: &Offer| {
            size_of::<Offer>() + 16 + offer.metadata.len() + offer.publisher.as_ref().map_or(0, |name| name.len())
        };
        let of_extra = |extra: &Extra| size_of::<Extra>() + extra.list.as_ref().map_or(0, List::bytes);
        let listed = self.offers.iter().map(of_offer).chain(self.extras.iter().map(of_extra));
        size_of::<Self>() + size_of_val(self.slots.as_slice()) + self.ids.len() + listed.sum::<usize>()
    }
}

impl<'a> Context<'a> {
    pub(super) fn offer(self) -> &'a Offer {
        &self.page.offers[usize::from(self.slot.offer)]
    }

    /// One bit, the same for all contexts of the page that have the same offer.
    pub(super) fn offer_bit(self) -> u64 {
        1 << self.slot.offer
    }

    pub(super) fn id(self) -> &'a [u8] {
        &self.page.ids[self.slot.id_start.into()..][..self.slot.id_length.into()]
    }

    /// The first number of a context that has several.
    pub(super) fn part_of(self) -> Option<ContextNumber> {
        self.page.extras[usize::from(self.slot.extra?)].part_of
    }

    pub(super) fn list(self) -> Option<&'a List> {
        self.page.extras[usize::from(self.slot.extra?)].list.as_ref()
    }
}

/// On disk nothing is shared.
mod by_value {
    use std::sync::Arc;

    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    pub(super) fn serialize<T: Serialize + ?Sized, S: Serializer>(value: &Arc<T>, to: S) -> Result<S::Ok, S::Error> {
        T::serialize(value, to)
    }

    pub(super) fn deserialize<'a, T: ?Sized + 'a, D: Deserializer<'a>>(from: D) -> Result<Arc<T>, D::Error>
    where
        &'a T: Deserialize<'a> + Into<Arc<T>>,
    {
        <&T>::deserialize(from).map(Into::into)
    }
}
