//! The requests that tests make most.

use std::collections::BTreeSet;

use reqwest::{Client, RequestBuilder, header::HeaderMap};
use serde_json::Value;
use waypost_testkit::{
    MockPublisher, SignedPut,
    chain::{Announce, Cid},
    multihash, raw_cid,
};

use crate::{PATIENCE, Waypost, eventually_eq, poll_until};

/// An HTTP client that goes through no proxy.
pub fn http() -> Client {
    waypost_runtime::install_tls_provider();
    Client::builder().no_proxy().tls_certs_only([]).timeout(PATIENCE).build().unwrap()
}

/// A whole response.
#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
}

impl Reply {
    /// Sends `request` and reads all of the answer.
    pub async fn to(request: RequestBuilder) -> Self {
        let response = request.send().await.unwrap();
        let (status, headers) = (response.status().as_u16(), response.headers().clone());
        Self { status, headers, text: response.text().await.unwrap() }
    }

    /// Asserts the status, showing the body if it is another.
    #[track_caller]
    pub fn expect(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{}", self.text);
        self
    }

    /// Asserts a refusal whose message has `words` in it.
    #[track_caller]
    pub fn expect_refusal(self, status: u16, words: &str) {
        let reply = self.expect(status);
        assert!(reply.text.contains(words), "{:?} does not mention {words:?}", reply.text);
    }

    /// A header, or nothing if it is absent.
    pub fn header(&self, name: &str) -> String {
        self.headers.get_all(name).iter().map(|value| value.to_str().unwrap()).collect::<Vec<_>>().join(", ")
    }

    /// The body as JSON.
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.text).unwrap_or_else(|_| panic!("not JSON: {self:?}"))
    }

    /// The body as one JSON value to a line.
    pub fn lines(&self) -> Vec<Value> {
        self.text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}

impl Waypost {
    /// A client for requests that have no method here.
    pub fn client(&self) -> &Client {
        &self.client
    }

    /// A GET on the public listener.
    pub async fn get(&self, path: &str) -> Reply {
        Reply::to(self.client.get(self.url(path))).await
    }

    /// A GET on the public listener that asks for NDJSON.
    pub async fn stream(&self, path: &str) -> Reply {
        Reply::to(self.client.get(self.url(path)).header("accept", "application/x-ndjson")).await
    }

    /// Announces the publisher's current head, and asserts that this is accepted.
    pub async fn announce(&self, publisher: &MockPublisher) {
        self.send_announce(&publisher.announce()).await.expect(204);
    }

    /// Sends any announce, in CBOR.
    pub async fn send_announce(&self, announce: &Announce) -> Reply {
        Reply::to(self.client.put(self.ingest_url("/announce")).body(announce.cbor())).await
    }

    /// Announces the publisher's current head, and waits until it has been dealt with.
    pub async fn sync(&self, publisher: &MockPublisher) {
        self.announce(publisher).await;
        self.settled(publisher.announce().head).await;
    }

    /// Posts a signed peer record.
    pub async fn register(&self, peer_record: Vec<u8>) -> Reply {
        Reply::to(self.client.post(self.ingest_url("/register")).body(peer_record)).await
    }

    /// Sends a signed provider record.
    pub async fn put(&self, record: &SignedPut) -> Reply {
        self.put_body(record.body()).await
    }

    /// Sends any bytes as a provider PUT.
    pub async fn put_body(&self, body: impl Into<reqwest::Body>) -> Reply {
        Reply::to(self.client.put(self.url("/routing/v1/providers/")).body(body)).await
    }

    /// What `/sync/status/ad/{cid}` says now.
    pub async fn status(&self, advertisement: Cid) -> Value {
        Reply::to(self.client.get(self.ingest_url(&format!("/sync/status/ad/{advertisement}"))))
            .await
            .expect(200)
            .json()
    }

    /// Waits until an advertisement is indexed or skipped, and returns its status.
    pub async fn settled(&self, advertisement: Cid) -> Value {
        let is_settled = |status: &Value| status["State"] == "indexed" || status["State"] == "skipped";
        poll_until("an advertisement to settle", async || self.status(advertisement).await, is_settled).await
    }

    /// The records that `/routing/v1/providers` gives now, in JSON.
    pub async fn providers(&self, multihash: impl AsRef<[u8]>) -> Vec<Value> {
        let reply = self.get(&format!("/routing/v1/providers/{}", raw_cid(multihash))).await.expect(200);
        reply.json()["Providers"].as_array().unwrap().clone()
    }

    /// The peer IDs among those records, sorted and without repeats.
    pub async fn provider_ids(&self, multihash: impl AsRef<[u8]>) -> Vec<String> {
        let records = self.providers(multihash).await;
        let ids: BTreeSet<_> = records.iter().map(|record| record["ID"].as_str().unwrap().to_owned()).collect();
        ids.into_iter().collect()
    }

    /// The results that the IPNI find API gives now, one for each context.
    pub async fn results(&self, multihash: impl AsRef<[u8]>) -> Vec<Value> {
        let reply = self.get(&format!("/cid/{}", raw_cid(multihash))).await;
        if reply.status == 404 {
            return Vec::new();
        }
        reply.expect(200).json()["MultihashResults"][0]["ProviderResults"].as_array().unwrap().clone()
    }

    /// Those of `contents` that are served now.
    pub async fn served<'a>(&self, contents: &[&'a str]) -> Vec<&'a str> {
        let mut served = Vec::new();
        for content in contents {
            served.extend((!self.providers(multihash(content)).await.is_empty()).then_some(content));
        }
        served
    }

    /// Waits until a multihash has a provider, and returns its records.
    pub async fn found(&self, multihash: impl AsRef<[u8]>) -> Vec<Value> {
        poll_until("a provider", async || self.providers(&multihash).await, |records| !records.is_empty()).await
    }

    /// Waits until a multihash has no provider.
    pub async fn gone(&self, multihash: impl AsRef<[u8]>) {
        eventually_eq(async || self.providers(&multihash).await.len(), 0).await;
    }

    /// How many of these have no provider now.
    pub async fn count_missing(&self, multihashes: &[impl AsRef<[u8]>]) -> usize {
        let mut missing = 0;
        for some in multihashes.chunks(32) {
            let lookups = futures::future::join_all(some.iter().map(|multihash| self.providers(multihash))).await;
            missing += lookups.iter().filter(|records| records.is_empty()).count();
        }
        missing
    }
}
