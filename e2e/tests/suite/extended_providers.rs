//! When a list of extended providers ends, and which of its members count.

use serde_json::json;
use waypost_e2e::{Waypost, Wiring, in_both_wirings};
use waypost_testkit::{
    Chain, Key, MockPublisher,
    chain::{Extended, GATEWAY},
    multihash,
};

in_both_wirings!(a_removed_context_takes_its_list_with_it, only_the_provider_itself_may_leave_out_its_addresses);

const ELSEWHERE: [&str; 1] = ["/ip4/127.0.0.1/tcp/3"];

async fn a_removed_context_takes_its_list_with_it(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    for is_one_sync in [false, true] {
        let (mut chain, content) = (Chain::new(), multihash(format!("{is_one_sync}")));
        let (for_chain, own) = (Key::ed25519(), Extended::new(&chain.key, &chain.addresses, &[]));
        let list = |member: &Key| [own.clone(), Extended::new(member, &ELSEWHERE, GATEWAY)];
        chain.advertise("").metadata([]).extended(list(&for_chain), false).publish();
        chain.advertise("context").entries(&[content]).extended(list(&Key::ed25519()), true).publish();
        let publisher = MockPublisher::start(&chain).await;
        if !is_one_sync {
            waypost.sync(&publisher).await;
        }

        chain.remove("context");
        chain.remove("");
        chain.add("context", &[content]);
        waypost.sync(&publisher).await;

        let mut expected = [chain.peer_id(), for_chain.peer_id()];
        expected.sort();
        assert_eq!(waypost.provider_ids(content).await, expected);
    }
}

async fn only_the_provider_itself_may_leave_out_its_addresses(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let (mut chain, nowhere, none): (_, _, [&str; 0]) = (Chain::new(), Key::ed25519(), []);
    let members = [Extended::new(&chain.key, &none, GATEWAY), Extended::new(&nowhere, &none, GATEWAY)];
    chain.advertise("context").entries(&[multihash("hello")]).extended(members, false).publish();

    waypost.sync(&MockPublisher::start(&chain).await).await;

    let providers =
        Vec::from_iter(waypost.results(multihash("hello")).await.into_iter().map(|mut it| it["Provider"].take()));
    assert_eq!(providers, vec![json!({"ID": chain.peer_id(), "Addrs": chain.addresses}); 2]);
    assert_eq!(waypost.get(&format!("/routing/v1/peers/{}", nowhere.peer_id())).await.json()["Peers"], json!([]));
}
