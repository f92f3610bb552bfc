//! Leaves out the addresses that must not travel between the DHT and our users (IPIP-501).

use std::{collections::HashSet, time::Duration};

use tokio::time::{Instant, sleep};
use waypost_formats::network::Networks;
use waypost_proto::{CheckRequest, ConsentQuestion, RoutingSystem, well_known_client::WellKnownClient};
use waypost_runtime::grpc::Channel;
use waypost_swarm::Peer;

use crate::Parts;

const MAX_QUESTIONS: usize = 1_024;
const ASK_AGAIN_AFTER: Duration = Duration::from_millis(100);

#[derive(Clone)]
pub(crate) struct Consent {
    /// None unless consent is enforced.
    wellknown: Option<WellKnownClient<Channel>>,
    networks: Networks,
}

impl Consent {
    pub(crate) fn new(parts: &Parts) -> Self {
        let wellknown = parts.enforces_consent.then(|| WellKnownClient::new(parts.wellknown.clone()));
        Self { wellknown, networks: parts.networks.clone() }
    }

    /// Keeps the addresses that may be served. A host that has not answered within `patience` has not consented.
    pub(crate) async fn apply(&self, peers: &mut [Peer], patience: Duration) {
        for peer in peers.iter_mut() {
            peer.addresses = self.networks.sort_addresses(&peer.texts()).served;
        }
        let Some(wellknown) = self.wellknown.clone() else { return };
        let questions = peers.iter().flat_map(|peer| {
            peer.addresses.iter().filter(|address| address.is_http()).map(|address| ConsentQuestion {
                address: address.to_string(),
                peer_id: peer.id.to_base58(),
                system: RoutingSystem::Amino.into(),
            })
        });
        let granted = granted(wellknown, questions.take(MAX_QUESTIONS).collect(), Instant::now() + patience).await;
        for Peer { id, addresses } in peers {
            addresses.retain(|address| !address.is_http() || granted.contains(&(id.to_base58(), address.to_string())));
        }
    }
}

async fn granted(
    mut wellknown: WellKnownClient<Channel>,
    questions: Vec<ConsentQuestion>,
    deadline: Instant,
) -> HashSet<(String, String)> {
    while !questions.is_empty()
        && let Ok(reply) = wellknown.check(CheckRequest { questions: questions.clone() }).await
    {
        let answers = reply.into_inner().answers;
        let is_awaited = answers.iter().any(|answer| answer.granted_for_millis == 0 && answer.reason.is_empty());
        if !is_awaited || Instant::now() >= deadline {
            let granted = questions.into_iter().zip(answers).filter(|(_, answer)| answer.granted_for_millis > 0);
            return granted.map(|(question, _)| (question.peer_id, question.address)).collect();
        }
        sleep(ASK_AGAIN_AFTER).await;
    }
    HashSet::new()
}
