//! Many publishers at once share one memory budget for fetching.

use futures::future::join_all;
use waypost_e2e::{Service, Waypost, Wiring, eventually, eventually_eq, poll_until};
use waypost_testkit::{
    Chain, Fault, MockPublisher,
    chain::{Codec, Ipld, Multihash, Published, map},
    multihash,
};

/// The pools for blocks that are needed now, for reading ahead, and for slow publishers.
const POOLS: [&str; 3] = ["main", "read_ahead", "slow"];
const BUDGET: usize = (32 + 16 + 16) << 20;
const BLOCK_BYTES: usize = 4 << 20;
/// Together their blocks are larger than the budget.
const PUBLISHERS: usize = 30;

struct Member {
    publisher: MockPublisher,
    contents: [Multihash; 2],
    second: Published,
}

impl Member {
    /// Two advertisements, each with one multihash in a large block.
    async fn start(name: impl ToString) -> Self {
        let (mut chain, name) = (Chain::new(), name.to_string());
        let contents = [1, 2].map(|number| multihash(format!("{name} {number}")));
        let [_, second] = contents.map(|content| {
            let entries = vec![content.as_slice().into(), vec![0_u8; BLOCK_BYTES].into()];
            let block = chain.store.put_node(Codec::DagCbor, &map([("Entries", Ipld::List(entries))]));
            chain.advertise(content).entries_link(block).publish()
        });
        Self { publisher: MockPublisher::start(&chain).await, contents, second }
    }
}

async fn budget_in_use(waypost: &Waypost) -> usize {
    let mut bytes = 0.0;
    for pool in POOLS {
        let name = format!("waypost_ingest_budget_bytes{{pool=\"{pool}\"}}");
        let read = async || waypost.metric(Service::Ingester, &name).await;
        bytes += poll_until(&name, read, Option::is_some).await.unwrap();
    }
    bytes as usize
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_crowd_that_stalls_in_large_blocks_stays_within_the_budget_and_holds_up_nobody() {
    let waypost = Waypost::builder(Wiring::Serve).flag("--fetch-timeout", "5m").start().await;
    let crowd = join_all((0..PUBLISHERS).map(Member::start)).await;
    for Member { publisher, second, .. } in &crowd {
        publisher.fail(second.blocks[0], Fault::StallInBody);
        waypost.announce(publisher).await;
    }
    eventually("the crowd to take half of the budget", async || budget_in_use(&waypost).await > BUDGET / 2).await;

    let healthy = Member::start("healthy").await;
    waypost.sync(&healthy.publisher).await;

    assert_eq!(waypost.count_missing(&healthy.contents).await, 0);
    eventually("every publisher to stall", async || {
        crowd.iter().all(|member| member.publisher.fetches(member.second.blocks[0]) > 0)
    })
    .await;
    let in_flight = async || crowd.iter().map(|member| member.publisher.stalled_bodies()).sum::<usize>();
    poll_until("no more blocks in flight than fit", in_flight, |blocks| blocks * BLOCK_BYTES <= BUDGET).await;

    crowd.iter().for_each(|member| member.publisher.heal());
    for Member { contents, second, .. } in &crowd {
        assert_eq!(waypost.settled(second.cid).await["State"], "indexed");
        assert_eq!(waypost.count_missing(contents).await, 0);
    }
    eventually_eq(async || budget_in_use(&waypost).await, 0).await;
}
