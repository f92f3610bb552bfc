//! What the steps of one publisher's turn share.

use std::{sync::Arc, time::Duration};

use tokio::{sync::watch, time::Instant};
use waypost_index::providers::Standing;
use waypost_policy::Policy;

use super::silence::Silence;
use crate::{Ingester, store::publishers::Claim};

/// After this long a turn ends at its next chance, and the publisher joins the back of the line.
pub(super) const TURN_LENGTH: Duration = Duration::from_secs(30);

pub(super) struct Turn {
    pub(super) ingester: Arc<Ingester>,
    pub(super) claim: Claim,
    pub(super) policy: Arc<Policy>,
    pub(super) silence: Silence,
    /// The announced addresses, if new ones come during the turn.
    pub(super) announced: watch::Receiver<Vec<String>>,
    /// Something was committed that no later turn has to do again.
    pub(super) has_advanced: bool,
    pub(super) started: Instant,
    /// Failing entries had held up the chain for this long at that moment.
    pub(super) stuck: Option<(Duration, Instant)>,
}

impl Turn {
    pub(super) fn new(
        ingester: Arc<Ingester>,
        claim: Claim,
        silence: Silence,
        announced: watch::Receiver<Vec<String>>,
    ) -> Self {
        let started = Instant::now();
        let stuck = claim.stuck_for.map(|so_far| (so_far, started));
        Self { ingester, claim, policy: Arc::default(), silence, announced, has_advanced: false, started, stuck }
    }

    pub(super) fn is_over(&self) -> bool {
        self.started.elapsed() >= TURN_LENGTH
    }

    pub(super) fn stuck_for(&self) -> Option<Duration> {
        self.stuck.map(|(so_far, at)| so_far + at.elapsed())
    }

    /// The standing of what this publisher advertises.
    pub(super) fn standing(&self) -> Standing {
        self.claim.availability.standing(&self.ingester.config.timing)
    }
}
