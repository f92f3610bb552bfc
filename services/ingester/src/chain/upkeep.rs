//! What is done for a publisher once it is up to date: dropping abandoned branches and old outcomes.

use std::{ops::RangeInclusive, time::Duration};

use waypost_index::purge;

use super::{
    fault::{Fault, still_claimed},
    turn::Turn,
};
use crate::store::{history, queue};

/// Returns whether all was done before the turn ended.
pub(super) async fn tidy(turn: &mut Turn) -> Result<bool, Fault> {
    if until_drop(turn) == Some(Duration::ZERO) && !drop_abandoned(turn).await? {
        return Ok(false);
    }
    let (pool, retention) = (turn.ingester.chains.current(), turn.ingester.config.status_retention);
    while turn.claim.is_due_for_pruning && !turn.is_over() {
        turn.claim.is_due_for_pruning = history::prune(&pool, &mut turn.claim, retention).await?;
    }
    Ok(true)
}

/// How long until what the head no longer leads to is dropped, if it ever is.
pub(super) fn until_drop(turn: &Turn) -> Option<Duration> {
    Some(turn.ingester.config.timing.drop_abandoned_after?.saturating_sub(turn.claim.lineage.diverged_for?))
}

async fn drop_abandoned(turn: &mut Turn) -> Result<bool, Fault> {
    let (pool, lineage) = (turn.ingester.chains.current(), turn.claim.lineage);
    let forks = history::forks(&pool, &turn.claim.id).await?;
    for span in abandoned(lineage.head_position, lineage.tip_position, &forks) {
        loop {
            let mut write = turn.ingester.writer.begin(&pool).await?;
            let rows = purge::contexts_published_by(&mut write, &turn.claim.id, span.clone(), false).await?
                + history::forget(&mut write, &turn.claim.id, &span).await?;
            if rows == 0 {
                break;
            }
            let tally = queue::Tally::default();
            still_claimed(queue::advance(&mut write, &turn.claim.fence(), &tally).await?)?;
            write.commit().await?;
            turn.claim.note_commit(&tally);
            if turn.is_over() {
                return Ok(false);
            }
        }
    }
    still_claimed(history::converge(&pool, &mut turn.claim).await?).map(|()| true)
}

/// The positions up to `tip` that `head` does not lead to. `forks` are from the newest, each a floor and a join.
fn abandoned(mut head: i64, tip: i64, forks: &[(i64, i64)]) -> Vec<RangeInclusive<i64>> {
    let mut spans = vec![head + 1..=tip];
    for &(floor, joins_at) in forks {
        if floor < head {
            spans.push(joins_at + 1..=floor);
            head = joins_at;
        }
    }
    spans.retain(|span| !span.is_empty());
    spans
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_the_head_does_not_lead_to_is_abandoned() {
        // 1 to 10 was the first chain, 11 to 20 forked from it after 4, and 21 to 30 began anew.
        let forks = [(20, 0), (10, 4)];

        assert!(abandoned(10, 10, &[]).is_empty());
        assert_eq!(abandoned(20, 20, &forks[1..]), [5..=10]);
        assert_eq!(abandoned(30, 30, &forks), [1..=20]);
        assert_eq!(abandoned(15, 30, &forks), [16..=30, 5..=10]);
        assert_eq!(abandoned(10, 30, &forks), [11..=30]);
    }
}
