//! When a publisher's next turn comes.

use std::time::Duration;

use crate::store::publishers::Release;

/// A publisher that never served a signed head is forgotten after this many failures, in about an hour.
pub(super) const FAILURES_TO_FORGET: i32 = 22;
/// An announced head is awaited for this many turns, about ten minutes: a cache in front of the publisher may be that
/// far behind.
const MOST_LAGGING_TURNS: i32 = 16;

const FIRST_WAIT: Duration = Duration::from_millis(500);
const LONGEST_WAIT: Duration = Duration::from_secs(600);
/// However long the back-off, an announce is acted on this soon after the last turn.
const LONGEST_WAIT_AFTER_ANNOUNCE: Duration = Duration::from_secs(5);

/// How a turn ended.
pub(super) enum Ending {
    UpToDate,
    /// There is more to do.
    Unfinished,
    /// Through a fault of ours.
    Interrupted,
    /// All is applied, but the signed head does not lead to the announced one.
    HeadLags(String),
    Failed(String),
}

/// How the turns before it ended.
#[derive(Clone, Copy)]
pub(super) struct Standing {
    pub(super) failures: i32,
    pub(super) lagging_turns: i32,
}

pub(super) fn plan(ending: Ending, before: Standing, poll_interval: Duration) -> Release {
    let at_once = Duration::ZERO;
    let settled = Release { wait: poll_interval, least_wait: at_once, failures: 0, error: None, lagging_turns: None };
    let unsettled = Release { failures: before.failures, lagging_turns: Some(before.lagging_turns), ..settled.clone() };
    match ending {
        Ending::UpToDate => settled,
        Ending::Unfinished => Release { wait: at_once, ..unsettled },
        Ending::Interrupted => Release { wait: FIRST_WAIT, least_wait: FIRST_WAIT, ..unsettled },
        Ending::HeadLags(_) if before.lagging_turns >= MOST_LAGGING_TURNS => settled,
        Ending::HeadLags(reason) => Release {
            wait: back_off(before.lagging_turns).min(poll_interval),
            error: Some(reason),
            lagging_turns: Some(before.lagging_turns + 1),
            ..settled
        },
        Ending::Failed(reason) => {
            let wait = back_off(before.failures);
            Release {
                wait,
                least_wait: wait.min(LONGEST_WAIT_AFTER_ANNOUNCE),
                failures: before.failures.saturating_add(1),
                error: Some(reason),
                ..unsettled
            }
        }
    }
}

/// Grows by half each time, so a publisher that comes back waits at most about half as long as it was away. The
/// jitter spreads out publishers that failed together.
fn back_off(earlier_tries: i32) -> Duration {
    let wait = FIRST_WAIT.mul_f64(1.5_f64.powi(earlier_tries.clamp(0, 32))).min(LONGEST_WAIT);
    wait.mul_f64(rand::random_range(0.8..=1.0))
}

#[cfg(test)]
mod tests {
    use super::*;

    const POLL: Duration = Duration::from_secs(3_600);

    fn after(ending: Ending, failures: i32, lagging_turns: i32) -> Release {
        plan(ending, Standing { failures, lagging_turns }, POLL)
    }

    #[test]
    fn a_fault_is_retried_within_a_second_and_then_ever_later_up_to_ten_minutes() {
        let wait = |failures| after(Ending::Failed(String::new()), failures, 0).wait;

        assert!(wait(0) <= Duration::from_millis(500));
        assert!((0..17).all(|failures| wait(failures) < wait(failures + 1)));
        assert!((Duration::from_secs(480)..=Duration::from_secs(600)).contains(&wait(i32::MAX)));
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
        assert_eq!((last.wait, last.lagging_turns), (POLL, None));
    }
}
