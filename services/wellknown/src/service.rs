//! The gRPC surface, and the fetches that its questions set off.

use std::{collections::HashMap, sync::Arc, time::Duration};

use opentelemetry::{KeyValue, metrics::Counter};
use tokio::sync::Semaphore;
use tonic::{Request, Response, Status};
use url::Url;
use waypost_formats::{address::Address, peer, wellknown::System};
use waypost_outbound::Client;
use waypost_proto::{
    CheckRequest, CheckResponse, ConsentAnswer, ConsentQuestion, RecheckRequest, RecheckResponse, RoutingSystem,
    well_known_server,
};
use waypost_runtime::{
    postgres::{Pool, promptly},
    shutdown::Shutdown,
};

use crate::{
    Config, fetch, store,
    verdict::{self, Consent},
};

const MAX_QUESTIONS: usize = 1_024;
/// Each host has at most one, so it takes this many slow hosts to delay another.
const MOST_FETCHES: usize = 1_024;
const DATABASE_PATIENCE: Duration = Duration::from_secs(10);

/// The well-known verifier's gRPC service.
pub struct Service(pub(crate) Arc<Checker>);

pub(crate) struct Checker {
    config: Config,
    pool: Pool,
    outbound: Client,
    shutdown: Shutdown,
    fetch_slots: Arc<Semaphore>,
    fetches: Counter<u64>,
}

#[tonic::async_trait]
impl well_known_server::WellKnown for Service {
    async fn check(&self, request: Request<CheckRequest>) -> Result<Response<CheckResponse>, Status> {
        let questions = request.into_inner().questions;
        if questions.len() > MAX_QUESTIONS {
            return Err(Status::invalid_argument(format!("the limit is {MAX_QUESTIONS} questions in one call")));
        }
        let asked: Vec<_> = questions.iter().map(file_and_peer).collect::<Result<_, _>>()?;
        let (urls, peers): (Vec<_>, Vec<_>) =
            asked.iter().map(|(url, peer)| (url.as_ref().map_or("", Url::as_str), peer.as_str())).unzip();
        let known = promptly(DATABASE_PATIENCE, store::known(&self.0.pool.current(), &urls, &peers)).await?;

        let mut due = HashMap::new();
        let answers = asked.iter().zip(known).map(|((url, peer), (known, version))| {
            let Some(url) = url else { return self.0.answer_without_host() };
            let is_free = known.fetching_for.is_none_or(|age| age >= store::ABANDONED_AFTER);
            let verdict = verdict::judge(known, &self.0.config);
            if verdict.is_due && is_free {
                due.insert(url.clone(), version);
            }
            let (granted_for, reason) = match verdict.consent {
                Consent::GrantedFor(left) => (left, String::new()),
                Consent::Pending => (Duration::ZERO, String::new()),
                Consent::Unlisted => (Duration::ZERO, format!("{url} does not list {peer}")),
                Consent::Unreadable(reason) => (Duration::ZERO, reason),
            };
            answer(granted_for, reason, verdict.ask_again_in)
        });
        let answers = answers.collect();
        due.into_iter().for_each(|(url, version)| self.0.start_fetch(url, version));
        Ok(Response::new(CheckResponse { answers }))
    }

    async fn recheck(&self, request: Request<RecheckRequest>) -> Result<Response<RecheckResponse>, Status> {
        let host = Address::parse(&request.get_ref().address).ok().and_then(|address| address.http_url());
        let host = host.ok_or_else(|| Status::invalid_argument("expected an HTTP multiaddr"))?;
        let urls = [System::Amino, System::Ipni].map(|system| system.file_url(&host).map(String::from));
        promptly(DATABASE_PATIENCE, store::make_due(&self.0.pool.current(), &urls)).await?;
        Ok(Response::new(RecheckResponse {}))
    }
}

fn file_and_peer(question: &ConsentQuestion) -> Result<(Option<Url>, String), Status> {
    let peer = peer::parse(&question.peer_id).map_err(|error| Status::invalid_argument(error.to_string()))?;
    let system = if question.system() == RoutingSystem::Ipni { System::Ipni } else { System::Amino };
    let url = Address::parse(&question.address).ok().and_then(|address| system.file_url(&address.http_url()?));
    Ok((url, peer.to_base58()))
}

fn answer(granted_for: Duration, reason: String, ask_again_in: Duration) -> ConsentAnswer {
    let millis = |time: Duration| time.as_millis() as u64;
    ConsentAnswer { granted_for_millis: millis(granted_for), reason, ask_again_in_millis: millis(ask_again_in) + 1 }
}

impl Checker {
    pub(crate) fn new(config: Config, pool: Pool, outbound: Client, shutdown: Shutdown) -> Self {
        let fetches = opentelemetry::global::meter("waypost-wellknown")
            .u64_counter("waypost.wellknown.fetches")
            .with_description("Fetches of hosts' well-known files, by outcome")
            .build();
        Self { config, pool, outbound, shutdown, fetch_slots: Arc::new(Semaphore::new(MOST_FETCHES)), fetches }
    }

    fn answer_without_host(&self) -> ConsentAnswer {
        let reason = "it is not HTTP over TCP to one host, so there is nobody to ask".to_owned();
        answer(Duration::ZERO, reason, self.config.wellknown_success_ttl)
    }

    /// With no slot free it does nothing: the question will come again.
    fn start_fetch(self: &Arc<Self>, url: Url, version: Option<String>) {
        let Ok(slot) = Arc::clone(&self.fetch_slots).try_acquire_owned() else { return };
        let checker = Arc::clone(self);
        self.shutdown.spawn(async move {
            if let Err(status) = checker.fetch(&url, version.as_deref()).await {
                tracing::warn!(error = status.message(), %url, "a verdict could not be stored");
            }
            drop(slot);
        });
    }

    #[tracing::instrument(name = "wellknown", skip_all, fields(%url))]
    async fn fetch(&self, url: &Url, version: Option<&str>) -> Result<(), Status> {
        let claim = promptly(DATABASE_PATIENCE, store::claim(&self.pool.current(), url.as_str(), version)).await?;
        let Some(claim) = claim else { return Ok(()) };
        let fetched = tokio::select! {
            fetched = fetch::listing(&self.outbound, url) => Some(fetched),
            () = self.shutdown.requested() => None,
        };
        let outcome = match &fetched {
            Some(Ok(_)) => "read",
            Some(Err(problem)) if !problem.is_passing => "refused",
            _ => "failed",
        };
        self.fetches.add(1, &[KeyValue::new("outcome", outcome)]);
        promptly(DATABASE_PATIENCE, store::finish(&self.pool.current(), url.as_str(), &claim, fetched.as_ref())).await
    }
}
