//! The first step: asks a publisher's addresses for their heads, and chooses the one to believe.

mod descent;
mod signed;
mod trust;

use std::{
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::Duration,
};

use futures::{StreamExt, stream::FuturesUnordered};
use tokio::time::{Instant, sleep_until};
use waypost_formats::Cid;

pub(crate) use self::descent::Descents;
use self::{
    descent::Descent,
    trust::{Role, Verdict},
};
use super::{
    endpoint::Endpoint,
    fault::Fault,
    source::Source,
    turn::{TURN_LENGTH, Turn},
};
use crate::store::publishers::Whereabouts;

/// The head start of the publisher's own addresses, and how long a better answer is awaited once there is one.
const GRACE: Duration = Duration::from_secs(1);
/// That wait grows while an announce stays unanswered, but no further: anyone can announce, and the publisher's next
/// advertisement waits for the turn to end.
const LONGEST_GRACE: Duration = Duration::from_secs(5);
const NO_ADDRESS: &str = "the publisher has announced no HTTP address to fetch its chain from, and this router's \
    operator has not turned libp2p on with --p2p-listen";

pub(super) struct Choice {
    pub(super) head: Cid,
    pub(super) source: Source,
    /// As they are once this head is believed.
    pub(super) whereabouts: Whereabouts,
    /// Why the publisher counts as out of reach, if only a copy of its head was found.
    pub(super) absence: Option<String>,
    /// Why another head is not believed.
    pub(super) objection: Option<String>,
    /// Another head is being traced, and needs more turns.
    pub(super) is_tracing: bool,
}

struct Offer {
    place: usize,
    head: Cid,
    descent: Descent,
    verdict: Verdict,
}

/// One round of asking. An address is named by its place among the endpoints, where the publisher's own come first.
struct Inquiry<'a> {
    turn: &'a Turn,
    endpoints: Vec<Endpoint>,
    own: usize,
    /// Those that have answered or failed.
    is_done: Vec<bool>,
    offers: Vec<Offer>,
    faults: Vec<(usize, Fault)>,
}

pub(super) async fn choose(turn: &Turn) -> Result<Choice, Fault> {
    let mut inquiry = Inquiry::new(turn);
    let has_traced = AtomicBool::new(false);
    let was_cut_short = inquiry.ask(&has_traced).await;
    inquiry.choose(was_cut_short && has_traced.load(Relaxed))
}

impl<'a> Inquiry<'a> {
    fn new(turn: &'a Turn) -> Self {
        let Turn { ingester, claim, .. } = turn;
        let own = || claim.home().into_iter().chain(&claim.whereabouts.working);
        let endpoints = Endpoint::all(ingester, &claim.id, own().chain(&claim.announced_addresses));
        let own = endpoints.iter().take_while(|endpoint| own().any(|address| *address == endpoint.address)).count();
        Self { turn, is_done: vec![false; endpoints.len()], endpoints, own, offers: Vec::new(), faults: Vec::new() }
    }

    fn role(&self, place: usize) -> Role {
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
    async fn ask(&mut self, has_traced: &AtomicBool) -> bool {
        let (turn, all) = (self.turn, self.endpoints.len());
        let claim = &turn.claim;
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

    fn has_left_home(&self) -> bool {
        self.turn.claim.working_for.is_some_and(|time| time >= self.turn.ingester.config.timing.trust_elsewhere_after)
    }

    fn best(&self) -> Option<&Offer> {
        let claim = &self.turn.claim;
        if claim.has_chain() {
            return self.offers.iter().min_by_key(|offer| (offer.verdict, offer.place));
        }
        // Until an address has served more than a head, which anyone can copy, they take turns.
        let mut offers = Vec::from_iter(&self.offers);
        offers.sort_by_key(|offer| (claim.announced_head != Some(offer.head), offer.place));
        offers.get(claim.failures as usize % offers.len().max(1)).copied()
    }

    fn choose(mut self, is_tracing: bool) -> Result<Choice, Fault> {
        let objection = self.objection();
        let first_fault = self.faults.iter().enumerate().min_by_key(|(_, (place, _))| *place).map(|(at, _)| at);
        let first_fault = first_fault.map(|at| self.faults.swap_remove(at).1);
        let best = self.best();
        let absence = match first_fault {
            _ if best.is_some_and(|best| best.verdict <= Verdict::Reset) => None,
            Some(Fault::Publisher(reason)) => Some(reason),
            Some(ours) => return Err(ours),
            None if self.endpoints.is_empty() => Some(NO_ADDRESS.to_owned()),
            None => Some("none of its addresses serves its present head".to_owned()),
        };
        let absence = absence.map(|reason| Vec::from_iter([reason].into_iter().chain(objection.clone())).join(". "));
        // A collected chain is not brought back by a copy.
        let is_usable = |best: &&Offer| best.verdict <= Verdict::Reset || self.turn.claim.is_under_way();
        let Some(best) = best.filter(|best| best.verdict <= Verdict::Copy).filter(is_usable) else {
            return Err(Fault::Publisher(absence.unwrap_or_default()));
        };

        let (head, whereabouts) = (best.head, self.whereabouts(best));
        let Turn { ingester, claim, silence, .. } = self.turn;
        let is_home = whereabouts.home.as_ref() == Some(&self.endpoints[best.place].address);
        let place = best.place;
        self.endpoints[..=place].rotate_right(1);
        let source = Source::for_turn(ingester, self.endpoints, is_home, claim.patience, silence);
        Ok(Choice { head, source, whereabouts, absence, objection, is_tracing })
    }

    fn whereabouts(&self, chosen: &Offer) -> Whereabouts {
        let (claim, address) = (&self.turn.claim, Some(self.endpoints[chosen.place].address.clone()));
        if chosen.verdict == Verdict::Copy {
            return claim.whereabouts.clone();
        }
        let is_new_home = match self.role(chosen.place) {
            Role::Voice => claim.has_chain() && chosen.place >= self.own,
            Role::LeftHome => false,
            Role::NewHome => self.is_done[0] && self.has_left_home(),
            Role::Elsewhere => chosen.descent == Descent::Diverges,
        };
        Whereabouts {
            home: if is_new_home { address.clone() } else { claim.whereabouts.home.clone() },
            working: address,
        }
    }

    fn objection(&self) -> Option<String> {
        let (id, timing) = (&self.turn.claim.id, &self.turn.ingester.config.timing);
        let refused = self.offers.iter().filter(|offer| offer.verdict >= Verdict::Copy);
        let Offer { head, verdict, .. } =
            refused.min_by_key(|offer| (offer.verdict != Verdict::Premature, offer.verdict))?;
        let remedy = format!("the operator can run `waypost admin sync {id} URL`");
        Some(match verdict {
            Verdict::Premature => format!(
                "Another address serves the head {head}, which does not descend from the present one. It is believed \
                 once the publisher's own address has failed for {}, or {remedy}",
                humantime::format_duration(timing.trust_elsewhere_after)
            ),
            _ => format!(
                "Another address serves the head {head}, which is not new and could be anyone's copy. If the publisher \
                 has moved, it must publish an advertisement there, or {remedy}"
            ),
        })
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
