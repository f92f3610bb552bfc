//! Requests to the edges, any of which may fail.

use std::{cell::Cell, time::Duration};

use reqwest::{Method, RequestBuilder};
use serde_json::Value;
use tokio::time::sleep;
use waypost_e2e::http;
use waypost_testkit::MockPublisher;

use crate::fleet::Fleet;

/// Past this a request counts as failed, so a slow machine only lowers the count of answers.
const REQUEST_PATIENCE: Duration = Duration::from_secs(10);
pub const POLL: Duration = Duration::from_millis(100);

/// The caller bounds the wait, as faults may follow one another for long.
pub async fn until(holds: impl Fn() -> bool) {
    while !holds() {
        sleep(POLL).await;
    }
}

pub struct Client {
    http: reqwest::Client,
    /// The public and the ingest URL of each edge.
    edges: [(String, String); 2],
    requests: Cell<usize>,
    failures: Cell<u64>,
}

pub struct Answer {
    pub status: u16,
    pub body: Vec<u8>,
}

impl Client {
    pub fn of(fleet: &Fleet) -> Self {
        let edges =
            fleet.replicas("edge").members.each_ref().map(|edge| (edge.ports.main.url(), edge.ports.ingest.url()));
        Self { http: http(), edges, requests: Cell::new(0), failures: Cell::new(0) }
    }

    pub fn public(&self, method: Method, path: &str) -> RequestBuilder {
        self.http.request(method, format!("{}{path}", self.next_edge().0))
    }

    pub fn ingest(&self, method: Method, path: &str) -> RequestBuilder {
        self.http.request(method, format!("{}{path}", self.next_edge().1))
    }

    /// None if it failed in one of the two ways that a fault may show: 503, or a broken connection. Any other status
    /// must be among the `allowed`.
    pub async fn send(&self, request: RequestBuilder, allowed: &[u16]) -> Option<Answer> {
        let answer = async {
            let response =
                request.timeout(REQUEST_PATIENCE).send().await.ok().filter(|response| response.status() != 503)?;
            let (url, status) = (response.url().clone(), response.status().as_u16());
            let body = Vec::from(response.bytes().await.ok()?);
            assert!(allowed.contains(&status), "{url} gave {status}, not one of {allowed:?}: {}", body.escape_ascii());
            Some(Answer { status, body })
        };
        let answer = answer.await;
        self.failures.update(|failures| failures + u64::from(answer.is_none()));
        answer
    }

    pub async fn try_announce(&self, server: &MockPublisher) -> Option<()> {
        self.send(self.ingest(Method::PUT, "/announce").body(server.announce().cbor()), &[204]).await.map(drop)
    }

    /// Announces until that is acknowledged.
    pub async fn announce(&self, server: &MockPublisher) {
        while self.try_announce(server).await.is_none() {
            sleep(POLL).await;
        }
    }

    pub fn failures(&self) -> u64 {
        self.failures.get()
    }

    fn next_edge(&self) -> &(String, String) {
        self.requests.update(|requests| requests + 1);
        &self.edges[self.requests.get() % self.edges.len()]
    }
}

impl Answer {
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap_or_else(|_| panic!("not JSON: {}", self.body.escape_ascii()))
    }
}
