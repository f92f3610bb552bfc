use std::{cell::Cell, future::pending, pin::pin, time::Duration};

use futures::future::join_all;
use tokio::time::{Instant, sleep, timeout};

use super::{
    fetching::{SLOW_AFTER, USUAL_BLOCK_BYTES as BLOCK},
    share::MOST_ENTRIES_PER_COMMIT,
    *,
};

const QUICK: Duration = Duration::from_millis(10);
const HOUR: Duration = Duration::from_hours(1);
const ENTRIES: usize = 16_384;

/// A block whose bytes come at once, and whose end comes after `time`.
async fn block(budget: &Budget, history: &History, need: Need, bytes: usize, time: Duration) -> Option<Lease> {
    let fetch = async |room: Room| {
        let reply = room.reply();
        reply.grow_to(bytes).await;
        sleep(time).await;
    };
    let ((), lease) = budget.fetch(history, need, fetch).await?;
    history.note_block(bytes);
    Some(lease)
}

/// How long a new publisher takes to get a quick block of `bytes`, while `others` goes on.
async fn time_beside(others: impl Future, budget: &Budget, bytes: usize) -> Duration {
    let healthy = async {
        sleep(QUICK).await;
        let started = Instant::now();
        block(budget, &History::default(), Need::Now, bytes, QUICK).await.unwrap();
        started.elapsed()
    };
    tokio::select! {
        _ = others => panic!("the others ended first"),
        took = healthy => took,
    }
}

fn in_use(budget: &Budget) -> usize {
    budget.in_use().iter().map(|(_, bytes)| bytes).sum()
}

#[tokio::test(start_paused = true)]
async fn a_crowd_that_commits_only_when_asked_to_stays_within_the_budget_and_finishes() {
    let (budget, in_flight, peak) = (Budget::default(), Cell::new(0), Cell::new(0));
    let fetch = async |room: Room| {
        let reply = room.reply();
        reply.grow_to(BLOCK).await;
        peak.set(peak.get().max(in_flight.replace(in_flight.get() + 1) + 1));
        sleep(QUICK).await;
        in_flight.set(in_flight.get() - 1);
    };
    let publisher = async |_| {
        let (history, mut share, mut entries) = (History::default(), Share::default(), 0);
        for _ in 0..6 {
            let mut next = pin!(budget.fetch(&history, Need::Now, fetch));
            let ((), mut lease) = loop {
                tokio::select! {
                    fetched = &mut next => break fetched.unwrap(),
                    () = budget.wanted_back(&share) => (share, entries) = Default::default(),
                }
            };
            lease.shrink_to_entries(ENTRIES);
            share.keep(vec![lease]);
            entries += ENTRIES;
            budget.allows(&mut share, entries);
        }
    };

    timeout(HOUR, join_all((0..1_000).map(publisher))).await.unwrap();

    assert_eq!((peak.get(), in_use(&budget)), (MAIN_BYTES / BLOCK, 0));
}

#[tokio::test(start_paused = true)]
async fn silent_publishers_hold_no_memory() {
    let budget = Budget::default();
    let silent = async |_| budget.fetch(&History::default(), Need::Now, |_| pending::<()>()).await;

    assert_eq!(time_beside(join_all((0..1_000).map(silent)), &budget, BLOCK).await, QUICK);
}

#[tokio::test(start_paused = true)]
async fn dripping_publishers_give_way_and_never_delay_a_small_block() {
    let budget = Budget::default();
    let dripping = || {
        join_all(
            (0..MAIN_BYTES / BLOCK * 3 / 2)
                .map(async |_| block(&budget, &History::default(), Need::Now, BLOCK, HOUR).await),
        )
    };

    assert!(time_beside(dripping(), &budget, BLOCK).await <= SLOW_AFTER + QUICK);
    assert_eq!(time_beside(dripping(), &budget, FREE_BYTES).await, QUICK);
}

#[tokio::test(start_paused = true)]
async fn slow_publishers_finish_however_many_there_are() {
    let budget = Budget::default();
    let slow = async |_| block(&budget, &History::default(), Need::Now, 8 * BLOCK, 5 * SLOW_AFTER).await.is_some();

    assert_eq!(timeout(HOUR, join_all((0..100).map(slow))).await.unwrap(), [true; 100]);
}

#[tokio::test(start_paused = true)]
async fn a_slow_fetch_is_left_alone_while_nobody_waits() {
    let (budget, started) = (Budget::default(), Instant::now());
    let slow = async |_| drop(block(&budget, &History::default(), Need::Now, BLOCK, HOUR).await);

    join_all((0..MAIN_BYTES / BLOCK).map(slow)).await;

    assert_eq!(started.elapsed(), HOUR);
}

#[tokio::test(start_paused = true)]
async fn reading_ahead_never_waits_and_takes_nothing_from_what_is_needed_now() {
    let (budget, history, mut held) = (Budget::default(), History::default(), Vec::new());
    while let Some(lease) = block(&budget, &history, Need::Later, BLOCK, QUICK).await {
        held.push(lease);
    }

    assert_eq!(in_use(&budget), READ_AHEAD_BYTES);
    assert_eq!(time_beside(pending::<()>(), &budget, BLOCK).await, QUICK);
}

#[tokio::test(start_paused = true)]
async fn stalled_reading_ahead_ends_when_another_is_refused() {
    let (budget, stalled, healthy) = (Budget::default(), History::default(), History::default());
    let read_ahead = async || block(&budget, &healthy, Need::Later, BLOCK, QUICK).await.is_some();

    let (evicted, granted) = tokio::join!(block(&budget, &stalled, Need::Later, READ_AHEAD_BYTES, HOUR), async {
        sleep(HOUR / 2).await;
        let at_first = read_ahead().await;
        sleep(QUICK).await;
        [at_first, read_ahead().await]
    });

    assert_eq!((evicted.is_none(), granted), (true, [false, true]));
}

#[tokio::test(start_paused = true)]
async fn the_wait_for_memory_is_outside_the_fetch_and_its_timeouts() {
    let (budget, history, started) = (Budget::default(), History::default(), Instant::now());
    let everything = budget.main.try_take(MAIN_BYTES);
    let fetch = async |room: Room| timeout(QUICK, room.reply().grow_to(BLOCK)).await;

    let (fetched, ()) = tokio::join!(budget.fetch(&history, Need::Now, fetch), async {
        sleep(HOUR).await;
        drop(everything);
    });

    assert_eq!((fetched.unwrap().0, history.waited_until()), (Ok(()), Some(started + HOUR)));
}

#[tokio::test(start_paused = true)]
async fn addresses_that_are_asked_at_once_take_turns_in_a_full_room() {
    let budget = Budget::default();
    let ask = async |room: &Room| {
        let reply = room.reply();
        reply.grow_to(8 * BLOCK).await;
        sleep(QUICK).await;
    };
    let ask_all = async |room: Room| join_all((0..8).map(|_| ask(&room))).await;

    let (_, lease) = budget.fetch(&History::default(), Need::Now, ask_all).await.unwrap();

    assert_eq!(lease.bytes(), room::MOST_BYTES);
}

#[test]
fn a_few_publishers_fill_large_batches_and_a_small_batch_is_always_allowed() {
    let (budget, mut shares) = (Budget::default(), [(); 4].map(|()| Share::default()));
    assert!(shares.iter_mut().all(|share| budget.allows(share, 500_000)));

    assert!(!budget.allows(&mut Share::default(), 500_000));
    assert!(budget.allows(&mut Share::default(), 2_000));
    drop(shares);
    assert!(!budget.allows(&mut Share::default(), MOST_ENTRIES_PER_COMMIT));
    assert_eq!(in_use(&budget), 0);
}

#[test]
fn pages_shrink_as_turns_get_many_but_every_turn_has_one() {
    let budget = Budget::default();
    let pages = Vec::from_iter((0..1_000).map(|_| budget.for_advertisements(2 << 20)));

    assert_eq!((pages[0].0, pages[999].0), (2 << 20, FREE_BYTES));
}
