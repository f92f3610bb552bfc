//! Commits verified provider records, within the operator's limits.

use std::{sync::Arc, time::Duration};

use sqlx::PgPool;
use tonic::Status;
use waypost_index::{
    consents::{self, Consent, Consents, PeerAddress, Source},
    puts::{self, Put, Stored},
};
use waypost_policy::Policy;
use waypost_runtime::{
    batch::Batcher,
    postgres::{Database, persistently},
};

use crate::{Ingester, consent, monitor, request::DATABASE_PATIENCE};

/// Time allowed for each key, on top of the usual patience.
const PATIENCE_PER_KEY: Duration = Duration::from_micros(250);
/// A request with more keys than this would hold up those that share its commit.
const MAX_SHARED_KEYS: usize = 128;
const MAX_SHARING_REQUESTS: usize = 128;
/// The next commit is gathered and sent while one waits for the disk.
const COMMITS_IN_FLIGHT: usize = 2;

/// Lets small requests that nothing can refuse share a commit.
pub(crate) struct SharedCommits(Batcher<Vec<Put>, ()>);

impl SharedCommits {
    pub(crate) fn new(database: &Database) -> Self {
        let pool = database.pool("ingester-shared-commits", COMMITS_IN_FLIGHT as u32, waypost_index::SESSION_SQL);
        Self(Batcher::new(COMMITS_IN_FLIGHT, MAX_SHARING_REQUESTS, move |requests: Vec<Vec<Put>>| {
            let (pool, count) = (pool.current(), requests.len());
            async move {
                let all = Vec::from_iter(requests.into_iter().flatten());
                persistently(patience(&all), || puts::store(&pool, &all)).await.map(|_| vec![(); count])
            }
        }))
    }
}

/// Stores all of the records or none. Returns where their HTTP addresses stand with their hosts.
pub(super) async fn commit(ingester: &Ingester, policy: Arc<Policy>, puts: &[Put]) -> Result<Consents, Status> {
    let limits = Limits { policy, is_full: ingester.is_full() };
    let http = Vec::from_iter(puts.iter().flat_map(|put| consent::needed_for(&put.peer, &put.addresses)));
    let may_share =
        keys(puts) <= MAX_SHARED_KEYS && http.is_empty() && !puts.iter().any(|put| limits.apply_to(&put.peer));
    let consents = match may_share {
        true => ingester.shared_commits.0.get(puts.to_vec()).await.map(|()| Consents::default())?,
        false => {
            let pool = ingester.requests.current();
            persistently(patience(puts), || alone(&pool, puts, &http, &limits)).await??
        }
    };
    ingester.metrics.put_keys.add(keys(puts) as u64, &[]);
    if http.iter().any(|(peer, address)| *consents.of(peer, address) == Consent::Pending) {
        ingester.http_address_added.notify_one();
    }
    Ok(consents)
}

async fn alone(
    pool: &PgPool,
    puts: &[Put],
    http: &[PeerAddress],
    limits: &Limits,
) -> sqlx::Result<Result<Consents, Status>> {
    let mut transaction = pool.begin().await?;
    if let Err(refusal) = puts::store(&mut *transaction, puts).await?.iter().try_for_each(|stored| limits.check(stored))
    {
        return Ok(Err(refusal));
    }
    consents::expect(&mut transaction, Source::Put, http).await?;
    let consents = Consents::load(&mut transaction, Source::Put, http).await?;
    transaction.commit().await.map(|()| Ok(consents))
}

fn keys(puts: &[Put]) -> usize {
    puts.iter().map(|put| put.multihashes.len()).sum()
}

fn patience(puts: &[Put]) -> Duration {
    DATABASE_PATIENCE + PATIENCE_PER_KEY * keys(puts) as u32
}

/// What may stop a peer from adding multihashes. It can always renew those that it has.
struct Limits {
    policy: Arc<Policy>,
    is_full: bool,
}

impl Limits {
    fn apply_to(&self, peer: &str) -> bool {
        self.is_full || self.policy.quota(peer).is_some()
    }

    fn check(&self, Stored { peer, added, total }: &Stored) -> Result<(), Status> {
        match self.policy.quota(peer) {
            _ if *added == 0 => Ok(()),
            _ if self.is_full => Err(Status::out_of_range(monitor::FULL)),
            Some(quota) if *total > quota => Err(Status::failed_precondition(format!(
                "this would give {peer} {total} multihashes, and its quota is {quota}; ask the operator for more"
            ))),
            _ => Ok(()),
        }
    }
}
