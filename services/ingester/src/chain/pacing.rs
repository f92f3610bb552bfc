//! When a publisher's next turn comes, and the next try at its skipped entries.

use std::time::Duration;

use crate::{config::Timing, store::publishers::Release};

/// A publisher that never served a signed head is forgotten after this many failures, in about an hour.
pub(super) const FAILURES_TO_FORGET: i32 = 22;
/// An announced head is awaited for this many turns, about ten minutes: a cache in front of the publisher may be that
/// far behind.
const MOST_LAGGING_TURNS: i32 = 16;

const FIRST_WAIT: Duration = Duration::from_millis(500);
/// However long the back-off, an announce is acted on this soon after the last turn.
const LONGEST_WAIT_AFTER_ANNOUNCE: Duration = Duration::from_secs(5);
/// Held publishers are woken when the cause goes. This is in case that is missed.
const WAIT_WHILE_HELD: Duration = Duration::from_secs(60);

pub(super) const FIRST_RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY_WAIT: Duration = Duration::from_hours(24);

/// How a turn ended.
pub(super) enum Ending {
    UpToDate,
    /// There is more to do.
    Unfinished,
    /// Through a fault of ours.
    Interrupted,
    /// All is applied, but the signed head does not lead to the announced one.
    HeadLags(String),
    /// The head is not followed, and asking again soon would not change that.
    HeadIgnored(String),
    /// By the operator's rules or the database's size.
    Held(String),
    Failed(String),
}

/// What the turns so far have left.
#[derive(Clone, Copy)]
pub(super) struct Record {
    pub(super) failures: i32,
    pub(super) lagging_turns: i32,
    pub(super) poll_interval: Option<Duration>,
    /// This turn applied something.
    pub(super) has_changed: bool,
}

pub(super) fn plan(ending: Ending, record: Record, timing: &Timing) -> Release {
    let longest = timing.poll_interval;
    let before = record.poll_interval.unwrap_or(longest / 2);
    let poll_interval = match ending {
        _ if record.has_changed => before / 2,
        Ending::UpToDate => before * 2,
        _ => before,
    };
    let poll_interval = poll_interval.clamp(timing.min_poll_interval.min(longest), longest);

    let at_once = Duration::ZERO;
    let wait = jittered(poll_interval);
    let settled = Release {
        wait,
        least_wait: at_once,
        poll_interval,
        failures: 0,
        error: None,
        lagging_turns: None,
        is_held: false,
    };
    let unsettled = Release { failures: record.failures, lagging_turns: Some(record.lagging_turns), ..settled.clone() };
    match ending {
        Ending::UpToDate => settled,
        Ending::Unfinished => Release { wait: at_once, ..unsettled },
        Ending::Interrupted => Release { wait: FIRST_WAIT, least_wait: FIRST_WAIT, ..unsettled },
        Ending::HeadLags(_) if record.lagging_turns >= MOST_LAGGING_TURNS => settled,
        Ending::HeadLags(reason) => Release {
            wait: back_off(record.lagging_turns, longest).min(wait),
            error: Some(reason),
            lagging_turns: Some(record.lagging_turns + 1),
            ..settled
        },
        Ending::HeadIgnored(reason) => Release { error: Some(reason), least_wait: FIRST_WAIT, ..settled },
        Ending::Held(reason) => Release {
            wait: WAIT_WHILE_HELD,
            least_wait: LONGEST_WAIT_AFTER_ANNOUNCE,
            error: Some(reason),
            is_held: true,
            ..unsettled
        },
        Ending::Failed(reason) => {
            let wait = back_off(record.failures, longest * 2);
            Release {
                wait,
                least_wait: wait.min(LONGEST_WAIT_AFTER_ANNOUNCE),
                failures: record.failures.saturating_add(1),
                error: Some(reason),
                ..unsettled
            }
        }
    }
}

/// Grows by half each time, so a publisher that comes back waits at most about half as long as it was away.
fn back_off(earlier_tries: i32, longest: Duration) -> Duration {
    jittered(FIRST_WAIT.mul_f64(1.5_f64.powi(earlier_tries.clamp(0, 60))).min(longest))
}

/// Six tries come in the first half minute, as most faults pass in that. Then they thin out, as many entries are gone
/// for good. There is no jitter, so that what failed together is tried in one round.
pub(super) fn retry_wait(earlier_tries: i32) -> Duration {
    let (quick, slow) = (earlier_tries.clamp(0, 4), earlier_tries.clamp(4, 20) - 4);
    FIRST_RETRY.mul_f64(2.0 * 1.5_f64.powi(quick) * 3_f64.powi(slow)).min(LONGEST_RETRY_WAIT)
}

/// Spreads out publishers that were announced, or failed, together.
fn jittered(wait: Duration) -> Duration {
    wait.mul_f64(rand::random_range(0.8..=1.0))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    const MINUTE: Duration = Duration::from_secs(60);
    const HOUR: Duration = Duration::from_secs(3_600);
    const TIMING: Timing = Timing {
        poll_interval: HOUR,
        min_poll_interval: MINUTE,
        probation: None,
        hide_after: Duration::MAX,
        collect_after: Duration::MAX,
        drop_abandoned_after: None,
        trust_elsewhere_after: Duration::MAX,
        skip_after: Duration::MAX,
    };
    const FRESH: Record = Record { failures: 0, lagging_turns: 0, poll_interval: None, has_changed: false };

    fn after(ending: Ending, failures: i32, lagging_turns: i32) -> Release {
        plan(ending, Record { failures, lagging_turns, ..FRESH }, &TIMING)
    }

    #[test]
    fn polls_come_sooner_while_a_chain_changes_and_later_while_it_is_quiet() {
        let mut poll_interval = None;
        let seconds =
            [true, true, true, true, true, false, false, false, false, false, false, false].map(|has_changed| {
                poll_interval =
                    Some(plan(Ending::UpToDate, Record { poll_interval, has_changed, ..FRESH }, &TIMING).poll_interval);
                poll_interval.unwrap().as_secs()
            });

        assert_eq!(seconds, [900, 450, 225, 112, 60, 120, 240, 480, 960, 1_920, 3_600, 3_600]);
    }

    #[test]
    fn polls_are_spread_over_a_fifth_of_the_interval() {
        let waits = BTreeSet::from_iter((0..50).map(|_| after(Ending::UpToDate, 0, 0).wait));

        assert!(waits.len() > 40 && waits.iter().all(|wait| (48 * MINUTE..=HOUR).contains(wait)));
    }

    #[test]
    fn a_fault_is_retried_within_a_second_and_then_ever_later_up_to_twice_the_poll_interval() {
        let wait = |failures| after(Ending::Failed(String::new()), failures, 0).wait;

        assert!(wait(0) <= Duration::from_millis(500));
        assert!((0..23).all(|failures| wait(failures) < wait(failures + 1)));
        assert!((96 * MINUTE..=2 * HOUR).contains(&wait(i32::MAX)));
    }

    #[test]
    fn skipped_entries_are_tried_often_at_first_and_in_the_end_daily() {
        assert!(FIRST_RETRY + (0..5).map(retry_wait).sum::<Duration>() < MINUTE / 2);
        assert!((0..14).map(retry_wait).sum::<Duration>() > 24 * HOUR);
        assert_eq!(retry_wait(i32::MAX), 24 * HOUR);
    }

    #[test]
    fn an_announce_shortens_a_long_back_off_but_does_not_end_it() {
        assert_eq!(after(Ending::Failed(String::new()), 20, 0).least_wait, Duration::from_secs(5));
    }

    #[test]
    fn our_own_fault_is_not_counted_against_the_publisher() {
        let release = after(Ending::Interrupted, 0, 0);

        assert_eq!((release.failures, release.error, release.lagging_turns), (0, None, Some(0)));
    }

    #[test]
    fn a_lagging_head_is_awaited_for_a_while_and_then_left_to_polling() {
        let first = after(Ending::HeadLags(String::new()), 3, 0);
        let last = after(Ending::HeadLags(String::new()), 0, MOST_LAGGING_TURNS);

        assert!(first.wait <= Duration::from_millis(500));
        assert_eq!((first.failures, first.lagging_turns), (0, Some(1)));
        assert!(last.wait > 20 * MINUTE && last.lagging_turns.is_none());
    }
}
