//! A publisher that leaves its chain or its server, or whose news the stranger brings first.

use std::{mem, time::Duration};

use rand::{RngExt, seq::IndexedRandom};
use tokio::time::sleep;
use waypost_testkit::{Fault, MockPublisher, Target};

use crate::{client::until, model::FALSE_ADDRESS, publisher::Publisher, stranger::Mirror};

/// How long the router has only the stranger's copy to go by.
const HEAD_START: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug)]
enum Change {
    Reset,
    Fork,
    Move,
    Overtaken,
    OvertakenWithoutEntries,
}

pub async fn play(publisher: Publisher<'_>) {
    use Change::*;
    let mut spare = MockPublisher::start(&publisher.chain).await;
    let (whole, bare) = (Mirror::of(&publisher.chain, true).await, Mirror::of(&publisher.chain, false).await);
    let changes = [Reset, Fork, Move, Overtaken, OvertakenWithoutEntries];
    super::play_each_in_turn(publisher, &changes, async |publisher, change| match change {
        Reset => leave_chain(publisher, 0).await,
        Fork => {
            let kept = publisher.rng.random_range(1..publisher.history.len());
            leave_chain(publisher, kept).await;
        }
        Move => move_to(publisher, &mut spare).await,
        Overtaken => be_overtaken(publisher, &whole).await,
        OvertakenWithoutEntries => be_overtaken(publisher, &bare).await,
    })
    .await;
}

/// Goes on from its first `kept` advertisements. The chain that it leaves ends in one that only the stranger gets.
async fn leave_chain(publisher: &mut Publisher<'_>, kept: usize) {
    let unseen = publisher.world.model.forge(publisher.chain.peer_id()).multihashes();
    let unseen = publisher.chain.advertise("unseen").entries(&unseen).addresses(&[FALSE_ADDRESS]).store_only();
    publisher.history.truncate(kept);
    publisher.chain.previous = publisher.history.last().copied();
    publisher.add_at_new_address(3);
    (0..2).for_each(|_| publisher.change_something(3));
    publisher.sync().await;

    publisher.copies.record(&publisher.chain, &unseen);
    publisher.copies.announce_newest(&publisher.world.client).await;
}

/// Carries its chain on at the `spare` server. The one that it leaves fails, hangs or keeps the head that it had.
async fn move_to(publisher: &mut Publisher<'_>, spare: &mut MockPublisher) {
    mem::swap(&mut publisher.server, spare);
    publisher.server.heal();
    let (_, last_head) = publisher.chain.store.head().unwrap();
    let remains = [
        (Target::Everything, Fault::Status(404)),
        (Target::Everything, Fault::Stall),
        (Target::Head, Fault::Body(last_head)),
    ];
    let (target, fault) = remains.choose(&mut publisher.rng).cloned().unwrap();
    spare.fail(target, fault);
    publisher.add_at_new_address(3);
    publisher.announce().await;
    // An announce of old news must not take the place of the publisher's.
    publisher.copies.announce_newest(&publisher.world.client).await;
}

/// The stranger announces its newest advertisements while its own server is down.
async fn be_overtaken(publisher: &mut Publisher<'_>, mirror: &Mirror) {
    publisher.server.answer_all(Fault::Status(404));
    (0..4).for_each(|_| publisher.add_at_new_address(3));
    publisher.unsettled.iter().for_each(|advertisement| mirror.copy(&publisher.chain, advertisement));
    mirror.copy_head(&publisher.chain);
    publisher.world.client.announce(&mirror.server).await;
    until(|| publisher.unsettled.iter().any(|advertisement| mirror.server.fetches(advertisement.blocks[0]) > 0)).await;
    sleep(HEAD_START).await;

    publisher.server.heal();
    publisher.announce().await;
}
