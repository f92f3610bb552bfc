//! What a multihash costs to look up when one provider has it in very many contexts.

use std::time::Duration;

use waypost_testkit::{Chain, MockPublisher, multihash};

use crate::{
    lookups::Load,
    rounds,
    router::Router,
    size::Size,
    start,
    table::{Figure, Target},
};

pub async fn run(size: Size, rounds: usize) {
    rounds::alone("Without a peer: a shared multihash", rounds, async || measure(size).await).await;
}

async fn measure(size: Size) -> Vec<Figure> {
    let (mut chain, contexts) = (Chain::new(), size.of(20_000));
    let (shared, own) = (multihash("shared"), |number: usize| multihash(format!("own {number}")));
    for number in 0..contexts {
        chain.add(number.to_string(), &[shared, own(number)]);
    }
    let (waypost, publisher) = (start().await, MockPublisher::start(&chain).await);
    let router = Router::of(&waypost);
    router.announce(&publisher).await;
    router.findable(own(contexts - 1), Duration::from_millis(100)).await;
    size.settle().await;

    let mean_ms = async |key| {
        assert_eq!(waypost.provider_ids(key).await, [chain.peer_id()]);
        Load::hits(&[key], size).on_routing_v1().lone().on(&router).await.mean_ms
    };
    let (plain, shared) = (mean_ms(own(0)).await, mean_ms(shared).await);
    vec![
        Figure::new("A plain one, mean in µs", plain * 1e3),
        Figure::new(format!("One in {contexts} contexts, mean in µs"), shared * 1e3),
        Figure::new("That, in plain ones", shared / plain).must_reach(Target::AtMost(10.0)),
    ]
}
