//! Asks upstream routers and the DHT for what this router may not have itself.

mod config;
mod dht;
mod forward;
mod hops;
mod names;
mod providers;
mod upstream;

use std::{
    future::ready,
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use axum::http::{HeaderMap, StatusCode};
pub use config::Config;
use futures::{
    StreamExt,
    stream::{self, BoxStream},
};
pub(crate) use hops::Hops;
pub(crate) use names::refresh_name;
use opentelemetry::{KeyValue, metrics::Counter};
pub(crate) use providers::{Foreign, Merge, Subject};
use tokio::{
    sync::Semaphore,
    time::{Instant, timeout_at},
};
use waypost_formats::network::Networks;
use waypost_proto::p2p_client::P2pClient;
use waypost_runtime::grpc::Channel;

use self::upstream::Upstream;
use crate::error::Error;

/// How long an answer that is complete only at its end waits for others, once there is something to say.
const GRACE: Duration = Duration::from_millis(250);
/// A source that failed or outlasted the grace gets none for this long.
const SHUN_FOR: Duration = Duration::from_secs(30);
const MAX_LOOKUPS_PER_SOURCE: usize = 256;

/// A source gave no complete answer. The cause goes to the log, since it may name internal hosts.
#[derive(Debug)]
pub(crate) struct Failed(String);

impl<E: std::error::Error> From<E> for Failed {
    fn from(error: E) -> Self {
        Self(format!("{error:?}"))
    }
}

pub(crate) enum Reach {
    /// There is nobody else to ask.
    Here,
    /// The request is going in a circle. Its answer may lack something, so no cache may keep it for others.
    CutShort,
    Onward(Hops),
}

#[derive(Clone, Copy, PartialEq)]
enum Whom {
    All,
    /// Those that are likely to answer within the grace. The others count as failed.
    TheQuick,
}

/// What one or all sources say, as it arrives.
type Answers<T> = BoxStream<'static, Result<T, Failed>>;

/// The reply to a lookup that found nothing, but could not ask everyone.
pub(crate) fn incomplete() -> Error {
    const MESSAGE: &str = "nothing was found here, and an upstream router or the DHT did not answer; try again shortly";
    Error::new(StatusCode::BAD_GATEWAY, MESSAGE).retry_after(Duration::from_secs(1))
}

pub(crate) struct Elsewhere {
    sources: Vec<Arc<Source>>,
    pub forwarder: forward::Forwarder,
    /// Ours, in the Via header.
    pub alias: String,
    timeout: Duration,
    networks: Networks,
    lookups: Counter<u64>,
}

struct Source {
    name: String,
    way: Way,
    turns: Arc<Semaphore>,
    shunned_until: Mutex<Instant>,
}

#[derive(Clone)]
enum Way {
    Upstream(Upstream),
    Dht(P2pClient<Channel>),
}

impl Elsewhere {
    pub(crate) fn new(
        config: &Config,
        networks: Networks,
        outbound: &waypost_outbound::Client,
        p2p: Option<P2pClient<Channel>>,
    ) -> Self {
        let upstreams = config.upstream.iter().map(|url| Way::Upstream(Upstream::new(outbound.unguarded(), url)));
        let dht = p2p.map(Way::Dht);
        let asked = upstreams.clone().chain(dht.clone().filter(|_| config.dht_lookups));
        let told = upstreams.chain(dht).filter(|_| config.forward_names);
        let meter = opentelemetry::global::meter("waypost");
        let lookups = meter.u64_counter("waypost.upstream.lookups");
        Self {
            sources: asked.map(|way| Arc::new(Source::new(way))).collect(),
            forwarder: forward::Forwarder::new(told.collect(), config.upstream_timeout),
            alias: hops::new_alias(),
            timeout: config.upstream_timeout,
            networks,
            lookups: lookups.with_description("Lookups at upstream routers and in the DHT, by outcome").build(),
        }
    }

    /// How far a lookup with these headers may go.
    pub(crate) fn reach(&self, headers: &HeaderMap) -> Reach {
        match self.sources.is_empty() {
            true => Reach::Here,
            false => Hops::onward(headers, &self.alias).map_or(Reach::CutShort, Reach::Onward),
        }
    }

    /// Asks the sources at once. Each ends with a failure or with its last answer, by the deadline at the latest.
    fn ask<T: Send + 'static>(&self, whom: Whom, ask: impl Fn(&Way) -> Answers<T>) -> Answers<T> {
        let asked = self.sources.iter().map(|source| {
            if whom == Whom::TheQuick && source.is_shunned() {
                return stream::once(ready(Err(Failed("it was slow or failed a moment ago".into())))).boxed();
            }
            let Ok(turn) = Arc::clone(&source.turns).try_acquire_owned() else {
                return stream::once(ready(Err(Failed("too many lookups are under way".into())))).boxed();
            };
            let deadline = Instant::now() + self.timeout;
            let lookup = Lookup {
                source: Arc::clone(source),
                counter: self.lookups.clone(),
                begun: Instant::now(),
                outcome: "abandoned",
            };
            stream::unfold(Some((ask(&source.way), lookup, turn)), move |state| async move {
                let (mut answers, mut lookup, turn) = state?;
                match timeout_at(deadline, answers.next()).await.unwrap_or_else(|late| Some(Err(late.into()))) {
                    Some(Ok(answer)) => Some((Ok(answer), Some((answers, lookup, turn)))),
                    Some(Err(failed)) => Some((Err(lookup.fail(failed)), None)),
                    None => {
                        lookup.outcome = "answered";
                        None
                    }
                }
            })
            .boxed()
        });
        stream::select_all(asked).boxed()
    }
}

impl Source {
    fn new(way: Way) -> Self {
        let turns = Arc::new(Semaphore::new(MAX_LOOKUPS_PER_SOURCE));
        Self { name: way.name(), way, turns, shunned_until: Mutex::new(Instant::now()) }
    }

    fn is_shunned(&self) -> bool {
        Instant::now() < *self.shunned_until.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn shun(&self) {
        *self.shunned_until.lock().unwrap_or_else(PoisonError::into_inner) = Instant::now() + SHUN_FOR;
    }
}

impl Way {
    fn name(&self) -> String {
        match self {
            Self::Upstream(upstream) => upstream.name(),
            Self::Dht(_) => "dht".into(),
        }
    }
}

/// One question to one source. It is accounted for however it ends.
struct Lookup {
    source: Arc<Source>,
    counter: Counter<u64>,
    begun: Instant,
    outcome: &'static str,
}

impl Lookup {
    fn fail(&mut self, failed: Failed) -> Failed {
        if !self.source.is_shunned() {
            tracing::warn!(source = self.source.name, cause = failed.0, "a lookup elsewhere failed");
        }
        self.source.shun();
        self.outcome = "failed";
        failed
    }
}

impl Drop for Lookup {
    fn drop(&mut self) {
        if self.begun.elapsed() >= GRACE {
            self.source.shun();
        }
        self.counter
            .add(1, &[KeyValue::new("source", self.source.name.clone()), KeyValue::new("outcome", self.outcome)]);
    }
}
