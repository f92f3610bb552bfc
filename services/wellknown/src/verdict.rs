//! What a stored file means for one peer, and when to look again.

use std::time::Duration;

use crate::Config;

/// While a fetch is under way the asker comes back after half the time that it has taken so far, within these bounds.
const SOONEST_POLL: Duration = Duration::from_millis(50);
const LATEST_POLL: Duration = Duration::from_secs(2);

/// What is stored for a host. Times are ages.
#[derive(Clone, Debug, Default)]
pub(crate) struct Known {
    /// Set if the file listed the peer when it was last read.
    pub(crate) listed_ago: Option<Duration>,
    pub(crate) tried_ago: Option<Duration>,
    pub(crate) problem: Option<String>,
    pub(crate) fetching_for: Option<Duration>,
}

#[derive(Debug, PartialEq)]
pub(crate) enum Consent {
    GrantedFor(Duration),
    /// The host has not been heard from, or not lately.
    Pending,
    Unlisted,
    Unreadable(String),
}

#[derive(Debug, PartialEq)]
pub(crate) struct Verdict {
    pub(crate) consent: Consent,
    pub(crate) is_due: bool,
    pub(crate) ask_again_in: Duration,
}

pub(crate) fn judge(known: Known, config: &Config) -> Verdict {
    let (success_ttl, failure_ttl) = (config.wellknown_success_ttl, config.wellknown_failure_ttl);
    // Renewal starts this long before the lapse, which leaves room for several tries.
    let lead = (success_ttl / 4).max(Duration::from_secs(10)).min(success_ttl / 2);
    let left = known.listed_ago.map(|age| success_ttl.saturating_sub(age));
    let until_rested = |rest: Duration| known.tried_ago.map_or(Duration::ZERO, |age| rest.saturating_sub(age));

    let (consent, due_in) = match (left, known.problem) {
        (Some(left), None) if !left.is_zero() => (Consent::GrantedFor(left), until_rested(success_ttl - lead)),
        (Some(left), Some(_)) if !left.is_zero() => {
            (Consent::GrantedFor(left), until_rested(failure_ttl.min(lead / 4)))
        }
        (_, Some(problem)) => (Consent::Unreadable(problem), until_rested(failure_ttl)),
        (None, None) if known.tried_ago.is_some() => (Consent::Unlisted, until_rested(failure_ttl)),
        (_, None) => (Consent::Pending, Duration::ZERO),
    };
    let ask_again_in = match due_in.is_zero() {
        true => (known.fetching_for.unwrap_or_default() / 2).clamp(SOONEST_POLL, LATEST_POLL),
        // The file may be read sooner on another peer's account, and no longer list this one.
        false => due_in.min(failure_ttl),
    };
    Verdict { consent, is_due: due_in.is_zero(), ask_again_in }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MINUTE: Duration = Duration::from_secs(60);
    const HOUR: Duration = Duration::from_secs(3_600);

    fn verdict(listed_ago: Option<Duration>, tried_ago: Duration, problem: Option<&str>) -> (Consent, bool) {
        let config = Config { wellknown_success_ttl: 22 * HOUR, wellknown_failure_ttl: 15 * MINUTE };
        let known =
            Known { listed_ago, tried_ago: Some(tried_ago), problem: problem.map(Into::into), fetching_for: None };
        let verdict = judge(known, &config);
        (verdict.consent, verdict.is_due)
    }

    #[test]
    fn a_consent_is_renewed_well_before_it_lapses() {
        assert_eq!(verdict(Some(16 * HOUR), 16 * HOUR, None), (Consent::GrantedFor(6 * HOUR), false));
        assert_eq!(verdict(Some(17 * HOUR), 17 * HOUR, None), (Consent::GrantedFor(5 * HOUR), true));
        assert_eq!(verdict(Some(22 * HOUR), 22 * HOUR, None), (Consent::Pending, true));
    }

    #[test]
    fn a_passing_fault_is_retried_and_withdraws_nothing_until_the_lapse() {
        assert_eq!(verdict(Some(17 * HOUR), MINUTE, Some("503")), (Consent::GrantedFor(5 * HOUR), false));
        assert_eq!(verdict(Some(21 * HOUR), 15 * MINUTE, Some("503")), (Consent::GrantedFor(HOUR), true));
        assert_eq!(verdict(Some(22 * HOUR), MINUTE, Some("503")), (Consent::Unreadable("503".into()), false));
    }

    #[test]
    fn a_refusal_stands_for_the_failure_time() {
        assert_eq!(verdict(None, 14 * MINUTE, None), (Consent::Unlisted, false));
        assert_eq!(verdict(None, 15 * MINUTE, None), (Consent::Unlisted, true));
        assert_eq!(verdict(None, 14 * MINUTE, Some("404")), (Consent::Unreadable("404".into()), false));
        assert_eq!(verdict(None, 15 * MINUTE, Some("404")), (Consent::Unreadable("404".into()), true));
    }
}
