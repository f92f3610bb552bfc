//! How long a publisher has been there or away, and what follows for its content.

use std::time::Duration;

use waypost_index::providers::Standing;

use crate::config::Timing;

/// Only time that was watched counts: from one turn until the next was due. So our own downtime is held against
/// nobody, and nothing is hidden or collected except just after a failed try.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Availability {
    /// In all.
    pub(crate) available_for: Duration,
    /// Since it last showed that it is there. `None` if it did at the last try.
    pub(crate) unreachable_for: Option<Duration>,
}

impl Availability {
    /// After a try for its head, `watched` after the last. A stretch counts only if it began and ended alike.
    pub(crate) fn after(self, was_reached: bool, watched: Duration) -> Self {
        match (self.unreachable_for, was_reached) {
            (None, true) => Self { available_for: self.available_for + watched, ..self },
            (Some(_), true) => Self { unreachable_for: None, ..self },
            (away, false) => Self { unreachable_for: Some(away.map_or(Duration::ZERO, |away| away + watched)), ..self },
        }
    }

    pub(crate) fn standing(self, timing: &Timing) -> Standing {
        if self.unreachable_for.is_some_and(|away| away >= timing.hide_after) {
            Standing::Unreachable
        } else if timing.probation.is_some_and(|probation| self.available_for < probation) {
            Standing::Probation
        } else {
            Standing::Served
        }
    }

    pub(crate) fn is_due_for_collection(self, timing: &Timing) -> bool {
        self.unreachable_for.is_some_and(|away| away >= timing.collect_after)
    }

    /// How long until a rule applies, if things stay as they are. The next turn comes no later.
    pub(crate) fn next_change(self, timing: &Timing) -> Option<Duration> {
        let (so_far, limits) = match self.unreachable_for {
            Some(away) => (away, [timing.trust_elsewhere_after, timing.hide_after, timing.collect_after].map(Some)),
            None => (self.available_for, [timing.probation, None, None]),
        };
        limits.into_iter().flatten().filter(|&limit| limit > so_far).min().map(|limit| limit - so_far)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const DAY: Duration = Duration::from_secs(86_400);
    const TIMING: Timing = Timing {
        poll_interval: DAY,
        min_poll_interval: DAY,
        probation: Some(Duration::from_secs(2 * 86_400)),
        hide_after: Duration::from_secs(3 * 86_400),
        collect_after: Duration::from_secs(14 * 86_400),
        drop_abandoned_after: None,
        trust_elsewhere_after: DAY,
        skip_after: Duration::MAX,
    };

    /// One try a day: `+` is answered and `-` is not.
    fn after_days(tries: &str) -> Availability {
        let first = Availability::default().after(true, Duration::ZERO);
        tries.chars().fold(first, |so_far, outcome| so_far.after(outcome == '+', DAY))
    }

    #[test]
    fn probation_ends_after_two_days_in_which_it_was_seen_to_be_there() {
        for (tries, standing) in [("+", Standing::Probation), ("+-+", Standing::Probation), ("+-++", Standing::Served)]
        {
            assert_eq!(after_days(tries).standing(&TIMING), standing, "{tries}");
        }
        assert_eq!(after_days("+").next_change(&TIMING), Some(DAY));
    }

    #[test]
    fn it_is_hidden_three_days_after_the_first_failure_and_back_with_the_first_answer() {
        for (tries, standing) in
            [("++---", Standing::Served), ("++----", Standing::Unreachable), ("++----+", Standing::Served)]
        {
            assert_eq!(after_days(tries).standing(&TIMING), standing, "{tries}");
        }
        assert_eq!(after_days("++----").next_change(&TIMING), Some(11 * DAY));
    }

    #[test]
    fn it_is_collected_after_two_weeks_away_in_a_row() {
        let away = "-".repeat(14);

        assert!(!after_days(&format!("{away}+{away}")).is_due_for_collection(&TIMING));
        assert!(after_days(&format!("{away}-")).is_due_for_collection(&TIMING));
    }
}
