//! A publisher that misbehaves in every way, while the other faults go on.

use std::time::Duration;

use rand::{
    RngExt,
    seq::{IndexedRandom, SliceRandom},
};
use tokio::time::sleep;
use waypost_testkit::{Fault, Target};

use crate::publisher::Publisher;

#[derive(Clone, Copy, Debug)]
enum Trick {
    Stall,
    Truncate,
    /// Serves other entries under the CID of the real ones.
    SwapEntries,
    ForgeSignature,
    /// Redirects a block to itself. The blocks themselves cannot form a loop, as each is named by its hash.
    RedirectLoop,
    /// Goes back to an old head for a while.
    ReplayHead,
    Fork,
}

/// Plays each at least once, and goes on until the faults are over.
pub async fn play_each_in_turn(mut publisher: Publisher<'_>) {
    use Trick::*;
    let mut tricks = [Stall, Truncate, SwapEntries, ForgeSignature, RedirectLoop, ReplayHead, Fork];
    for played in 0.. {
        if played >= tricks.len() && publisher.world.is_over.get() {
            return;
        }
        if played % tricks.len() == 0 {
            tricks.shuffle(&mut publisher.rng);
        }
        // So that there is something to return to, or to bring back by mistake.
        (0..4).for_each(|_| publisher.add_or_remove(3));
        publisher.sync().await;

        let trick = tricks[played % tricks.len()];
        publisher.world.say(format_args!("a publisher: {trick:?}"));
        play(&mut publisher, trick).await;
        publisher.sync().await;
    }
}

async fn play(publisher: &mut Publisher<'_>, trick: Trick) {
    let forged = publisher.world.model.forge(publisher.chain.peer_id()).multihashes();
    let forgery = publisher.chain.advertise("forged").entries(&forged).bad_signature().store_only();
    let old = publisher.rng.random_range(0..publisher.history.len() - 1);
    match trick {
        Trick::ForgeSignature => publisher.publish(forgery.cid),
        Trick::ReplayHead => {
            let asked = publisher.server.fetches(Target::Head);
            publisher.chain.set_head(publisher.history[old]);
            publisher.announce().await;
            while publisher.server.fetches(Target::Head) == asked {
                sleep(Duration::from_millis(100)).await;
            }
        }
        Trick::Fork => {
            publisher.history.truncate(old + 1);
            publisher.chain.previous = Some(publisher.history[old]);
        }
        _ => {}
    }

    let (_, draft) = publisher.draft(3);
    let block = *[draft.cid, draft.blocks[0]].choose(&mut publisher.rng).unwrap();
    let server = &publisher.server;
    // Each passes, and too soon for the entries to be given up on.
    match trick {
        Trick::Stall => server.fail_times(block, Fault::Stall, 1),
        Trick::Truncate => server.fail_times(block, Fault::Cut, 2),
        Trick::SwapEntries => {
            server.fail_times(draft.blocks[0], Fault::Body(publisher.chain.store.get(&forgery.blocks[0]).unwrap()), 2);
        }
        Trick::RedirectLoop => server.fail_times(block, Fault::Redirect(format!("/ipni/v1/ad/{block}")), 12),
        _ => {}
    }
    publisher.publish(draft.cid);
}
