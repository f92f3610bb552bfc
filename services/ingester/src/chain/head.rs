//! The first step: chooses the head to believe, and the address to fetch from.

mod descent;
mod inquiry;
mod signed;
mod trust;

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use waypost_formats::Cid;

pub(crate) use self::descent::Descents;
use self::{
    descent::Descent,
    inquiry::{Inquiry, Offer},
    trust::{Role, Verdict},
};
use super::{fault::Fault, source::Source, turn::Turn};
use crate::store::publishers::Whereabouts;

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

pub(super) async fn choose(turn: &Turn) -> Result<Choice, Fault> {
    let mut inquiry = Inquiry::new(turn);
    let has_traced = AtomicBool::new(false);
    let was_cut_short = inquiry.ask(&has_traced).await;
    inquiry.choose(was_cut_short && has_traced.load(Relaxed))
}

impl Inquiry<'_> {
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
