//! Keeps the index's copy of the hosts' consent up to date, by asking the well-known verifier about each HTTP address
//! in use.

use std::{sync::Arc, time::Duration};

use sqlx::PgPool;
use tokio::time::{sleep, timeout};
use tonic::Status;
use waypost_formats::address::Address;
use waypost_index::consents::{self, Answer, Due, Mode, PeerAddress, Source};
use waypost_proto::{CheckRequest, ConsentQuestion, RoutingSystem};
use waypost_runtime::postgres::promptly;

use crate::Ingester;

const QUESTIONS_AT_ONCE: usize = 1_000;
/// New addresses wake the loop. Answers that are due again are found by looking this often, and sooner while busy.
const LOOK_WHEN_IDLE: Duration = Duration::from_millis(250);
const LOOK_WHEN_BUSY: Duration = Duration::from_millis(60);
const PAUSE_AFTER_ERROR: Duration = Duration::from_secs(2);
const DATABASE_PATIENCE: Duration = Duration::from_secs(10);

/// Those of a peer's addresses that need their host's consent.
pub(crate) fn needed_for(peer: &str, addresses: &[String]) -> impl Iterator<Item = PeerAddress> {
    let is_http = |address: &&String| Address::parse(address).is_ok_and(|address| address.is_http());
    addresses.iter().filter(is_http).map(|address| (peer.to_owned(), address.clone()))
}

pub(crate) async fn keep_current(ingester: Arc<Ingester>, pool: PgPool) {
    let modes = ingester.config.modes;
    loop {
        let mut most = 0;
        for source in [Source::Put, Source::Ipni].into_iter().filter(|&source| modes.of(source) != Mode::Off) {
            match ask_about_due(&ingester, &pool, source).await {
                Ok(count) => most = most.max(count),
                Err(status) => {
                    tracing::warn!(error = status.message(), "the consent of HTTP hosts could not be checked");
                    sleep(PAUSE_AFTER_ERROR).await;
                }
            }
        }
        if most < QUESTIONS_AT_ONCE {
            let pause = if most == 0 { LOOK_WHEN_IDLE } else { LOOK_WHEN_BUSY };
            let _ = timeout(pause, ingester.http_address_added.notified()).await;
        }
    }
}

/// Returns how many rows were due.
async fn ask_about_due(ingester: &Ingester, pool: &PgPool, source: Source) -> Result<usize, Status> {
    let Due { used: due, unused } =
        promptly(DATABASE_PATIENCE, consents::claim_due(pool, source, QUESTIONS_AT_ONCE)).await?;
    if !unused.is_empty() {
        let delete = async {
            let mut write = ingester.writer.begin(pool).await?;
            consents::delete_unused(&mut write, source, &unused).await?;
            write.commit().await
        };
        promptly(DATABASE_PATIENCE, delete).await?;
    }
    if due.is_empty() {
        return Ok(unused.len());
    }
    let system = if source == Source::Ipni { RoutingSystem::Ipni } else { RoutingSystem::Amino }.into();
    let questions = due.iter().cloned().map(|(peer_id, address)| ConsentQuestion { address, peer_id, system });
    let request = CheckRequest { questions: questions.collect() };
    let answers = ingester.wellknown.clone().check(request).await?.into_inner().answers;
    if answers.len() != due.len() {
        return Err(Status::internal("the well-known verifier did not give one answer per question"));
    }
    let answers = answers.into_iter().map(|answer| Answer {
        granted_for: Duration::from_millis(answer.granted_for_millis),
        reason: answer.reason,
        ask_again_in: Duration::from_millis(answer.ask_again_in_millis),
    });
    let answers = Vec::from_iter(answers);
    let record = async {
        let mut write = ingester.writer.begin(pool).await?;
        consents::record(&mut write, source, &due, &answers).await?;
        write.commit().await
    };
    promptly(DATABASE_PATIENCE, record).await?;
    Ok(due.len() + unused.len())
}
