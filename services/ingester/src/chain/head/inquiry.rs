//! Asks a publisher's addresses for their heads, for no longer than a better answer could come.

use std::{
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::Duration,
};

use futures::{StreamExt, stream::FuturesUnordered};
use tokio::time::{Instant, sleep_until};
use waypost_formats::Cid;

use super::{
    descent::{self, Descent},
    signed,
    trust::{self, Role, Verdict},
};
use crate::chain::{
    endpoint::Endpoint,
    fault::Fault,
    source::Source,
    turn::{TURN_LENGTH, Turn},
};

/// The head start of the publisher's own addresses, and how long a better answer is awaited once there is one.
const GRACE: Duration = Duration::from_secs(1);
/// That wait grows while an announce stays unanswered, but no further: anyone can announce, and the publisher's next
/// advertisement waits for the turn to end.
const LONGEST_GRACE: Duration = Duration::from_secs(5);
/// With those that are announced while it goes on.
const MOST_ADDRESSES_ASKED: usize = 64;

pub(super) struct Offer {
    pub(super) place: usize,
    pub(super) head: Cid,
    pub(super) descent: Descent,
    pub(super) verdict: Verdict,
}

/// One round of asking. An address is named by its place among the endpoints, where the publisher's own come first.
pub(super) struct Inquiry<'a> {
    pub(super) turn: &'a Turn,
    pub(super) endpoints: Vec<Endpoint>,
    pub(super) own: usize,
    /// Those that have answered or failed.
    pub(super) is_done: Vec<bool>,
    pub(super) offers: Vec<Offer>,
    pub(super) faults: Vec<(usize, Fault)>,
}

impl<'a> Inquiry<'a> {
    pub(super) fn new(turn: &'a Turn) -> Self {
        let Turn { ingester, claim, .. } = turn;
        let own = || claim.home().into_iter().chain(&claim.whereabouts.working);
        let endpoints = Endpoint::all(ingester, &claim.id, own().chain(&claim.announced_addresses));
        let own = endpoints.iter().take_while(|endpoint| own().any(|address| *address == endpoint.address)).count();
        Self { turn, is_done: vec![false; endpoints.len()], endpoints, own, offers: Vec::new(), faults: Vec::new() }
    }

    fn add(&mut self, addresses: &[String]) {
        let known = self.endpoints.iter().map(|endpoint| &endpoint.address);
        let all = Endpoint::all(&self.turn.ingester, &self.turn.claim.id, known.chain(addresses));
        self.endpoints.extend(all.into_iter().take(MOST_ADDRESSES_ASKED).skip(self.endpoints.len()));
        self.is_done.resize(self.endpoints.len(), false);
    }

    pub(super) fn role(&self, place: usize) -> Role {
        match (place, self.own) {
            _ if !self.turn.claim.has_chain() || self.endpoints[place].is_authenticated() => Role::Voice,
            (0, 1) => Role::Voice,
            (0, 2) => Role::LeftHome,
            (1, 2) => Role::NewHome,
            _ => Role::Elsewhere,
        }
    }

    /// Asks the publisher's own addresses. Only if they are slow, fail or have nothing new are the others asked too.
    /// Returns whether some were given up on.
    pub(super) async fn ask(&mut self, has_traced: &AtomicBool) -> bool {
        let (turn, mut all) = (self.turn, self.endpoints.len());
        let (claim, mut announced) = (&turn.claim, turn.announced.clone());
        let mut asked = if claim.is_proven() { self.own } else { all };
        let inquire = |inquiry: &Self, place: usize| {
            offer(turn, place, inquiry.endpoints[place].clone(), inquiry.role(place), has_traced)
        };
        let mut asking: FuturesUnordered<_> = (0..asked).map(|place| inquire(self, place)).collect();
        let head_start = Instant::now() + GRACE;
        let grace = LONGEST_GRACE.min(GRACE * (2 + claim.lagging_turns.unsigned_abs()));
        let mut deadline = None;
        loop {
            let wake_at = if asked < all { head_start } else { deadline.unwrap_or(turn.started + TURN_LENGTH) };
            let may_stop_waiting =
                asked < all || deadline.is_some() || self.is_done[..self.own].iter().all(|done| *done);
            let reply = tokio::select! {
                reply = asking.next() => reply,
                () = sleep_until(wake_at), if may_stop_waiting => None,
                // Addresses that never answer must not keep one that is announced now waiting.
                Ok(()) = announced.changed(), if asked == all && deadline.is_none() => {
                    self.add(&announced.borrow_and_update());
                    all = self.endpoints.len();
                    asking.extend((asked..all).map(|place| inquire(self, place)));
                    asked = all;
                    continue;
                }
            };
            match reply {
                Some((place, endpoint, offer)) => {
                    (self.endpoints[place], self.is_done[place]) = (endpoint, true);
                    match offer {
                        Ok(offer) => self.offers.push(offer),
                        Err(fault) => self.faults.push((place, fault)),
                    }
                }
                None if asked == all => return !asking.is_empty(),
                None => {
                    asking.extend((asked..all).map(|place| inquire(self, place)));
                    asked = all;
                }
            }
            if self.is_settled(Instant::now() >= head_start) {
                return false;
            }
            if self.has_fallback() {
                // What is only held back for the home's head start need not wait longer.
                let has_news = claim.has_chain() && self.offers.iter().any(|offer| offer.verdict == Verdict::News);
                let latest = if has_news { head_start } else { Instant::now() + grace };
                deadline = Some(deadline.map_or(latest, |deadline: Instant| deadline.min(latest)));
            }
        }
    }

    /// Whether no answer that is still to come could be better.
    fn is_settled(&self, is_head_start_over: bool) -> bool {
        let claim = &self.turn.claim;
        let Some(best) = self.best() else { return false };
        if !claim.has_chain() {
            // After a failure every answer is wanted, so that another address can have its chance.
            return claim.failures == 0 && claim.announced_head.is_none_or(|announced| announced == best.head);
        }
        match best.verdict {
            Verdict::News => self.is_done[0] || is_head_start_over,
            // With nothing left to do, look for a move. The announced head says nothing: a stranger may have replaced it.
            Verdict::Unchanged => {
                let has_work = claim.queued > 0 || claim.walk.next.is_some();
                has_work && claim.failures == 0 && !self.is_done[..self.own].contains(&false)
            }
            _ => false,
        }
    }

    /// Whether the turn could go on without the answers that are still to come.
    fn has_fallback(&self) -> bool {
        let are_own_done = !self.is_done[..self.own].contains(&false);
        self.best().is_some_and(|best| match best.verdict {
            Verdict::News => true,
            // A home is left for good only once it has been heard out.
            Verdict::Unchanged | Verdict::Reset if best.place < self.own => self.is_done[0] || !self.has_left_home(),
            Verdict::Unchanged | Verdict::Reset | Verdict::Copy => are_own_done,
            Verdict::Premature | Verdict::Old => false,
        })
    }

    pub(super) fn has_left_home(&self) -> bool {
        self.turn.claim.working_for.is_some_and(|time| time >= self.turn.ingester.config.timing.trust_elsewhere_after)
    }

    pub(super) fn best(&self) -> Option<&Offer> {
        let claim = &self.turn.claim;
        if claim.has_chain() {
            return self.offers.iter().min_by_key(|offer| (offer.verdict, offer.place));
        }
        // Until an address has served more than a head, which anyone can copy, they take turns.
        let mut offers = Vec::from_iter(&self.offers);
        offers.sort_by_key(|offer| (claim.announced_head != Some(offer.head), offer.place));
        offers.get(claim.failures as usize % offers.len().max(1)).copied()
    }
}

/// Also returns the endpoint, which now knows where the chain is kept.
async fn offer(
    turn: &Turn,
    place: usize,
    mut endpoint: Endpoint,
    role: Role,
    has_traced: &AtomicBool,
) -> (usize, Endpoint, Result<Offer, Fault>) {
    let judged = async {
        let head = signed::head(turn, &mut endpoint).await?;
        let descent = match role {
            Role::Voice if turn.claim.has_chain() && turn.claim.walk.head == Some(head) => Descent::Same,
            Role::Voice => Descent::Diverges,
            _ => {
                let source = Source::for_turn(&turn.ingester, vec![endpoint.clone()], true, None, &turn.silence);
                descent::trace(turn, &source, head, || has_traced.store(true, Relaxed)).await?
            }
        };
        Ok(Offer { place, head, descent, verdict: trust::verdict(role, descent, is_overdue(turn)) })
    };
    let judged = judged.await;
    (place, endpoint, judged)
}

/// A collected publisher has been away for longer than its new record shows.
fn is_overdue(Turn { ingester, claim, .. }: &Turn) -> bool {
    let away = claim.availability.unreachable_for.map(|away| away + claim.watched_for);
    !claim.is_under_way() || away.is_some_and(|away| away >= ingester.config.timing.trust_elsewhere_after)
}
