//! A publisher that gives a few bad answers.

use rand::{RngExt, seq::IndexedRandom};
use waypost_testkit::{Fault, Target};

use crate::{client::until, model::FALSE_ADDRESS, publisher::Publisher};

#[derive(Clone, Copy, Debug)]
enum Lie {
    Stall,
    Truncate,
    /// Serves other entries under the CID of the real ones.
    SwapEntries,
    ForgeSignature,
    /// Redirects a block to itself. The blocks themselves cannot form a loop, as each is named by its hash.
    RedirectLoop,
    /// Goes back to an old head for a while.
    ReplayHead,
}

pub async fn play(publisher: Publisher<'_>) {
    use Lie::*;
    super::play_each_in_turn(
        publisher,
        &[Stall, Truncate, SwapEntries, ForgeSignature, RedirectLoop, ReplayHead],
        tell,
    )
    .await;
}

async fn tell(publisher: &mut Publisher<'_>, lie: Lie) {
    let forged = publisher.world.model.forge(publisher.chain.peer_id()).multihashes();
    let forgery = publisher.chain.advertise("forged").entries(&forged).addresses(&[FALSE_ADDRESS]);
    let forgery = forgery.bad_signature().store_only();
    match lie {
        Lie::ForgeSignature => publisher.publish(&forgery),
        Lie::ReplayHead => {
            let old = publisher.rng.random_range(0..publisher.history.len() - 1);
            let asked = publisher.server.fetches(Target::Head);
            publisher.chain.set_head(publisher.history[old]);
            publisher.announce().await;
            until(|| publisher.server.fetches(Target::Head) > asked).await;
        }
        _ => {}
    }

    let (_, draft) = publisher.draft(3);
    let block = *[draft.cid, draft.blocks[0]].choose(&mut publisher.rng).unwrap();
    let server = &publisher.server;
    match lie {
        Lie::Stall => server.fail_times(block, Fault::Stall, 1),
        Lie::Truncate => server.fail_times(block, Fault::Cut, 2),
        Lie::SwapEntries => {
            server.fail_times(draft.blocks[0], Fault::Body(publisher.chain.store.get(&forgery.blocks[0]).unwrap()), 2);
        }
        Lie::RedirectLoop => server.fail_times(block, Fault::Redirect(format!("/ipni/v1/ad/{block}")), 12),
        _ => {}
    }
    publisher.publish(&draft);
    publisher.announce().await;
}
