//! Publishers that do not just publish, while the other faults go on.

pub mod changes;
pub mod lies;
pub mod outages;

use std::fmt::Debug;

use rand::seq::SliceRandom;

use crate::publisher::Publisher;

/// Plays each at least once, and goes on until the faults are over. `play` announces what it publishes.
pub async fn play_each_in_turn<'a, Trick: Copy + Debug>(
    mut publisher: Publisher<'a>,
    tricks: &[Trick],
    mut play: impl AsyncFnMut(&mut Publisher<'a>, Trick),
) {
    let mut tricks = tricks.to_vec();
    for played in 0.. {
        if played >= tricks.len() && publisher.world.is_over.get() {
            return;
        }
        if played % tricks.len() == 0 {
            tricks.shuffle(&mut publisher.rng);
        }
        // So that there is something to return to, or to bring back by mistake. It also makes the publisher's server
        // the working address, whatever the last trick did.
        (0..4).for_each(|_| publisher.change_something(3));
        publisher.sync().await;

        let trick = tricks[played % tricks.len()];
        publisher.world.say(format_args!("{}: {trick:?}", publisher.chain.peer_id()));
        play(&mut publisher, trick).await;
        publisher.settle().await;
    }
}
