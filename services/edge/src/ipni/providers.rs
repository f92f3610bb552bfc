//! What the index knows about providers, and how large it is.

use std::{borrow::Cow, slice};

use axum::{extract::Request, http::StatusCode};
use futures::StreamExt;
use serde::{Serialize, Serializer};
use serde_json::json;
use utoipa::ToSchema;
use waypost_formats::peer;
use waypost_proto::{
    ConsentState, DroppedAddress, ExtendedList, GetProviderRequest, GetStatsRequest, ListProvidersRequest, OfferState,
    Provider,
};

use super::{AddrInfo, status_reply};
use crate::{
    State,
    error::{Error, Result},
    lookup::{Listing, messages, read_request},
    reply::{Base64, Framing},
    request,
    words::{self, rfc3339},
};

/// Providers arrive one to a message, and are written this many at a time when they are ready together.
const PROVIDERS_PER_CHUNK: usize = 256;

/// Every provider, including those whose content is not served
#[utoipa::path(get, path = "/providers", tag = "public", responses((status = 200, body = Vec<ProviderInfo>)))]
pub(crate) async fn list_providers(edge: State, request: Request) -> Result {
    let reply = status_reply(&request)?;
    let providers = edge.finder.clone().list_providers(read_request(ListProvidersRequest {})).await?.into_inner();
    let batches = messages(providers).map(|provider| provider.map(Described)).ready_chunks(PROVIDERS_PER_CHUNK);
    let providers = Listing::<Described>::begin(batches.map(|batch| batch.into_iter().collect()).boxed()).await?;
    reply.list(Framing::Array { open: "[".into(), close: "]" }, providers.first, providers.rest)
}

/// One provider
#[utoipa::path(get, path = "/providers/{peer}", tag = "public", params(("peer" = String, Path)), responses(
    (status = 200, body = ProviderInfo), (status = 400, description = "A bad peer ID"), (status = 404, description = "Unknown, or blocked")))]
pub(crate) async fn get_provider(edge: State, request: Request) -> Result {
    let peer_id = peer::parse(request::key(request.uri()).trim()).map_err(Error::bad_request)?.to_base58();
    let reply = status_reply(&request)?;
    let provider = edge.finder.clone().get_provider(read_request(GetProviderRequest { peer_id })).await?.into_inner();
    match provider.state() {
        OfferState::Blocked => {
            Err(Error::new(StatusCode::NOT_FOUND, "the operator of this router does not allow this provider"))
        }
        _ => reply.json(&Described(provider)),
    }
}

/// How many entries the index holds, as `EntriesEstimate` and `EntriesCount`
#[utoipa::path(get, path = "/stats", tag = "public", responses((status = 200, content_type = "application/json")))]
pub(crate) async fn stats(edge: State, request: Request) -> Result {
    let reply = status_reply(&request)?;
    let entries = edge.finder.clone().get_stats(read_request(GetStatsRequest {})).await?.into_inner().entries;
    reply.json(&json!({ "EntriesEstimate": entries, "EntriesCount": entries }))
}

/// An address that a publisher sent, but that is not served.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "PascalCase")]
pub(crate) struct DroppedAddr<'a> {
    addr: &'a str,
    reason: &'a str,
}

impl<'a> DroppedAddr<'a> {
    pub(crate) fn list(dropped: &'a [DroppedAddress]) -> Vec<Self> {
        dropped.iter().map(|dropped| Self { addr: &dropped.address, reason: &dropped.reason }).collect()
    }
}

/// What the host of an HTTP address said.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "PascalCase")]
struct HostConsent<'a> {
    addr: &'a str,
    state: &'static str,
    #[serde(skip_serializing_if = "str::is_empty")]
    reason: &'a str,
}

impl<'a> HostConsent<'a> {
    fn new(consent: &'a waypost_proto::HostConsent) -> Self {
        let state = match consent.state() {
            ConsentState::Pending => "pending",
            ConsentState::Granted => "granted",
            ConsentState::Refused => "refused",
        };
        Self { addr: &consent.address, state, reason: &consent.reason }
    }
}

/// A provider that is written as [`ProviderInfo`].
struct Described(Provider);

impl Serialize for Described {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        let provider = &self.0;
        let publisher_addresses = match provider.publisher_address.is_empty() {
            true => &[],
            false => slice::from_ref(&provider.publisher_address),
        };
        let info = ProviderInfo {
            addr_info: AddrInfo { id: &provider.peer_id, addresses: &provider.addresses },
            dropped_addrs: DroppedAddr::list(&provider.dropped_addresses),
            host_consents: provider.consents.iter().map(HostConsent::new).collect(),
            last_advertisement: words::cid(&provider.last_advertisement).map(|cid| Link { cid }),
            last_advertisement_time: rfc3339(provider.last_advertisement_time),
            lag: (provider.lag > 0).then_some(provider.lag),
            publisher: non_empty(&provider.publisher).map(|id| AddrInfo { id, addresses: publisher_addresses }),
            extended_providers: (!provider.extended.is_empty()).then(|| ExtendedProviders::new(&provider.extended)),
            inactive: provider.state() != OfferState::Served,
            frozen_at: None,
            last_error: non_empty(&provider.last_error),
            last_error_time: rfc3339(provider.last_error_time),
        };
        info.serialize(serializer)
    }
}

fn non_empty(text: &str) -> Option<&str> {
    (!text.is_empty()).then_some(text)
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "PascalCase")]
struct ProviderInfo<'a> {
    addr_info: AddrInfo<'a>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    dropped_addrs: Vec<DroppedAddr<'a>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    host_consents: Vec<HostConsent<'a>>,
    last_advertisement: Option<Link>,
    #[serde(skip_serializing_if = "Option::is_none")]
    last_advertisement_time: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    lag: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    publisher: Option<AddrInfo<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    extended_providers: Option<ExtendedProviders<'a>>,
    /// What it advertises is not served: it is blocked, on probation or out of reach.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    inactive: bool,
    /// Always null: Waypost does not freeze its index.
    frozen_at: Option<Link>,
    #[serde(skip_serializing_if = "Option::is_none")]
    last_error: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    last_error_time: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct Link {
    #[serde(rename = "/")]
    cid: String,
}

#[derive(Serialize, ToSchema)]
struct ExtendedProviders<'a> {
    #[serde(flatten)]
    chain_level: Option<Members<'a>>,
    #[serde(rename = "Contextual", skip_serializing_if = "Vec::is_empty")]
    contextual: Vec<Contextual<'a>>,
}

impl<'a> ExtendedProviders<'a> {
    fn new(lists: &'a [ExtendedList]) -> Self {
        let contextual = lists.iter().filter(|list| !list.context_id.is_empty()).map(|list| Contextual {
            overrides: list.overrides,
            context_id: String::from_utf8_lossy(&list.context_id),
            members: Members::new(list),
        });
        let chain_level = lists.iter().find(|list| list.context_id.is_empty()).map(Members::new);
        Self { chain_level, contextual: contextual.collect() }
    }
}

#[derive(Serialize, ToSchema)]
struct Contextual<'a> {
    #[serde(rename = "Override")]
    overrides: bool,
    /// Here storetheindex writes the bytes as text, not as base64.
    #[serde(rename = "ContextID")]
    context_id: Cow<'a, str>,
    #[serde(flatten)]
    members: Members<'a>,
}

/// Two lists in step.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "PascalCase")]
struct Members<'a> {
    #[serde(skip_serializing_if = "Vec::is_empty")]
    providers: Vec<AddrInfo<'a>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(value_type = Vec<String>)]
    metadatas: Vec<Base64<'a>>,
}

impl<'a> Members<'a> {
    fn new(list: &'a ExtendedList) -> Self {
        let members = list.members.iter();
        let (providers, metadatas) = members
            .map(|member| (AddrInfo { id: &member.peer_id, addresses: &member.addresses }, Base64(&member.metadata)))
            .unzip();
        Self { providers, metadatas }
    }
}
