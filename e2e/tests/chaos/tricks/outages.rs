//! A publisher whose server fails for a while, and who does not announce again once it is well.

use std::time::Duration;

use rand::RngExt;
use tokio::time::sleep;
use waypost_testkit::{Fault, Target};

use crate::{client::until, publisher::Publisher};

const LENGTH: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug)]
enum Outage {
    NotFound,
    ServerError,
    Silence,
    CutBodies,
    /// One advertisement's entries answer 500 until the chain has gone past it.
    StuckEntries,
}

pub async fn play(publisher: Publisher<'_>) {
    use Outage::*;
    super::play_each_in_turn(publisher, &[NotFound, ServerError, Silence, CutBodies, StuckEntries], suffer).await;
}

async fn suffer(publisher: &mut Publisher<'_>, outage: Outage) {
    match outage {
        Outage::NotFound => fail_for_a_moment(publisher, Fault::Status(404)).await,
        Outage::ServerError => fail_for_a_moment(publisher, Fault::Status(500)).await,
        Outage::Silence => fail_for_a_moment(publisher, Fault::Stall).await,
        Outage::CutBodies => fail_for_a_moment(publisher, Fault::Cut).await,
        Outage::StuckEntries => fail_until_skipped(publisher).await,
    }
    publisher.server.heal();
}

/// Meanwhile it removes a context and changes its address, which a late success must not undo.
async fn fail_for_a_moment(publisher: &mut Publisher<'_>, fault: Fault) {
    let (mut contexts, mut entries) = (Vec::new(), Vec::new());
    for _ in 0..6 {
        let (context, draft) = publisher.draft(3);
        publisher.server.fail(draft.blocks[0], fault.clone());
        publisher.publish(&draft);
        contexts.push(context);
        entries.push(draft.blocks[0]);
    }
    publisher.add(3);
    publisher.announce().await;
    until(|| entries.iter().any(|&block| publisher.server.fetches(block) > 0)).await;

    if publisher.rng.random() {
        publisher.server.fail(Target::Everything, fault);
    }
    publisher.remove(contexts[0]);
    publisher.add_at_new_address(3);
    publisher.announce().await;
    sleep(LENGTH).await;
}

async fn fail_until_skipped(publisher: &mut Publisher<'_>) {
    let (_, stuck) = publisher.draft(3);
    publisher.server.fail(stuck.blocks[0], Fault::Status(500));
    publisher.publish(&stuck);
    publisher.add_at_new_address(3);
    publisher.announce().await;
    publisher.await_status(publisher.chain.previous.unwrap(), |status| status["Indexed"] == true).await;
    let is_skipped = |status: &serde_json::Value| {
        assert!(status["Indexed"] == false, "AN ADVERTISEMENT READS AS INDEXED WITHOUT ITS ENTRIES: {status}");
        status["State"] == "skipped"
    };
    publisher.await_status(stuck.cid, is_skipped).await;
}
