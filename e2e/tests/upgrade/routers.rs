//! The routers as a client behind a balancer sees them: any may be away or say 503, but none may say anything wrong.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::Relaxed},
};

use reqwest::{Client, RequestBuilder};
use waypost_e2e::{Waypost, http};

#[derive(Clone)]
pub struct Routers {
    all: Arc<[Router]>,
    client: Client,
}

pub struct Router {
    pub public: String,
    pub ingest: String,
    writes: AtomicUsize,
    reads: AtomicUsize,
}

impl Routers {
    pub fn new(wayposts: &[&Waypost]) -> Self {
        let all = wayposts.iter().map(|waypost| Router {
            public: waypost.url(""),
            ingest: waypost.ingest_url(""),
            writes: AtomicUsize::default(),
            reads: AtomicUsize::default(),
        });
        Self { all: all.collect(), client: http() }
    }

    /// How many writes and reads one router has answered.
    pub fn answered(&self, router: usize) -> [usize; 2] {
        [&self.all[router].writes, &self.all[router].reads].map(|count| count.load(Relaxed))
    }

    /// Tries each router in turn, from the one that `round` picks, until one acknowledges the write.
    pub async fn write(&self, round: usize, request: impl Fn(&Client, &Router) -> RequestBuilder) {
        for attempt in round.. {
            let router = &self.all[attempt % self.all.len()];
            if let Some((status, body)) = answer(request(&self.client, router)).await {
                assert!(matches!(status, 200 | 204), "a write got {status}: {}", body.escape_ascii());
                router.writes.fetch_add(1, Relaxed);
                return;
            }
            crate::load::pause().await;
        }
    }

    /// The status and the body from each router that answers now.
    pub async fn read(&self, url: impl Fn(&Router) -> String) -> Vec<(u16, Vec<u8>)> {
        let mut answers = Vec::new();
        for router in self.all.iter() {
            if let Some(answer) = answer(self.client.get(url(router))).await {
                router.reads.fetch_add(1, Relaxed);
                answers.push(answer);
            }
        }
        answers
    }
}

async fn answer(request: RequestBuilder) -> Option<(u16, Vec<u8>)> {
    let response = request.send().await.ok().filter(|response| response.status() != 503)?;
    Some((response.status().as_u16(), response.bytes().await.ok()?.into()))
}
