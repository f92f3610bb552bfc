//! The clients that behave well. Each is paced, and stops when the faults are over.

use std::{ops::Range, time::Duration};

use futures::{StreamExt, stream};
use rand::{RngExt, rngs::StdRng};
use reqwest::Method;
use serde_json::Value;
use tokio::time::sleep;
use waypost_e2e::{NameRoute, eventually};
use waypost_testkit::{Chain, Fault, Key, MockPublisher, NameRecord, SignedPut, chain::DEFAULT_ADDRESS, raw_cid};

use crate::{
    World,
    model::address,
    publisher::{BULK, Publisher},
};

/// Of a larger batch, the last check reads an even sample of this size.
const MOST_READ_OF_A_BATCH: usize = 100;

/// Two web servers that every PUT names as addresses.
pub struct Hosts {
    putter: Key,
    consenting: MockPublisher,
    refusing: MockPublisher,
}

impl Hosts {
    pub async fn start() -> Self {
        let (putter, chain) = (Key::from_seed([1; 32]), Chain::new());
        let (consenting, refusing) = (MockPublisher::start(&chain).await, MockPublisher::start(&chain).await);
        consenting.answer_all(Fault::Body(putter.peer_id().into()));
        Self { putter, consenting, refusing }
    }
}

/// Waits for some milliseconds, and returns whether to go on.
pub async fn pause(world: &World, rng: &mut StdRng, millis: Range<u64>) -> bool {
    sleep(Duration::from_millis(rng.random_range(millis))).await;
    !world.is_over.get()
}

pub async fn advertise(mut publisher: Publisher<'_>) {
    while pause(publisher.world, &mut publisher.rng, 0..400).await {
        for _ in 0..publisher.rng.random_range(1..6) {
            let size = publisher.rng.random_range(1..5);
            publisher.change_something(size);
        }
        publisher.sync().await;
        publisher.register().await;
    }
}

/// With pauses that are sometimes long enough for a quiet index to be merged.
pub async fn advertise_in_bulk(mut publisher: Publisher<'_>) {
    while pause(publisher.world, &mut publisher.rng, 0..4_000).await {
        publisher.change_something(BULK);
        publisher.sync().await;
    }
}

pub async fn put_records(world: &World, mut rng: StdRng) {
    let World { client, model, hosts, stranger, .. } = world;
    let http_addresses = [DEFAULT_ADDRESS, &hosts.consenting.address(), &hosts.refusing.address()];
    let (plain, mut timestamp) = (Key::from_seed(rng.random()), 0);
    while pause(world, &mut rng, 0..200).await {
        // Only a record with HTTP addresses is stored in a transaction of several statements.
        let is_plain = rng.random();
        let key = if is_plain { &plain } else { &hosts.putter };
        let batch = model.offer(key.peer_id(), rng.random_range(1..5));
        let mut record = SignedPut::new(key, &batch.multihashes()).addresses(&http_addresses);
        if is_plain {
            // Only a newer timestamp replaces an address.
            timestamp = record.timestamp.max(timestamp + 1);
            record = SignedPut { timestamp, addresses: vec![address(model.next_address(&batch.provider))], ..record };
        }
        let body = record.body();
        stranger.puts.borrow_mut().push(body.clone());
        if client.send(client.public(Method::PUT, "/routing/v1/providers").body(body), &[200]).await.is_some() {
            model.acknowledge(batch.number);
            model.acknowledge_address(&batch.provider);
            model.done.puts.update(|count| count + 1);
        }
    }
}

/// Moves one name forward, in both forms.
pub async fn put_names(world: &World, mut rng: StdRng) {
    let World { client, model, .. } = world;
    let number = model.add_name(Key::from_seed(rng.random()));
    while pause(world, &mut rng, 0..200).await {
        let (name, sequence) = (model.name(number), model.next_sequence(number));
        let request = client.public(Method::PUT, &NameRoute::Json.path(&name.key.peer_id()));
        let request = request.body(name_record(&name.key, sequence, NameRoute::Json));
        if client.send(request, &[200]).await.is_some() {
            model.judge_sequence(&name, sequence);
            model.done.name_puts.update(|count| count + 1);
        }
    }
}

pub fn name_record(key: &Key, sequence: u64, route: NameRoute) -> Vec<u8> {
    let record = NameRecord::new(key, sequence);
    match route {
        NameRoute::Protobuf => record.v2(),
        NameRoute::Json => record.json_with(&record.v2()),
    }
}

pub async fn read(world: &World, mut rng: StdRng) {
    while pause(world, &mut rng, 0..40).await {
        let (batches, names) = (world.model.batch_count(), world.model.name_count());
        if names > 0 && rng.random_ratio(1, 5) {
            let route = if rng.random() { NameRoute::Json } else { NameRoute::Protobuf };
            read_name(world, rng.random_range(0..names), route).await;
        } else if batches > 0 {
            // Half go to what is being written.
            let oldest = if rng.random() { 0 } else { batches.saturating_sub(20) };
            let batch = world.model.batch(rng.random_range(oldest..batches));
            look_up(world, batch.number, rng.random_range(0..batch.size), rng.random()).await;
        }
    }
}

/// Once the faults are over, everything must get an answer, and the right one.
pub async fn read_everything(world: &World) {
    let places = (0..world.model.batch_count()).flat_map(|number| {
        let size = world.model.batch(number).size;
        (0..size).step_by(size.div_ceil(MOST_READ_OF_A_BATCH)).map(move |place| (number, place))
    });
    let check = async |(number, place)| {
        eventually("an answer", async || look_up(world, number, place, place % 2 == 1).await).await
    };
    stream::iter(places).for_each_concurrent(32, check).await;
    for number in 0..world.model.name_count() {
        for route in [NameRoute::Json, NameRoute::Protobuf] {
            eventually("an answer", async || read_name(world, number, route).await).await;
        }
    }

    let World { client, hosts, .. } = world;
    eventually("the consenting host's address to be served", async || {
        let request = client.public(Method::GET, &format!("/routing/v1/peers/{}", hosts.putter.peer_id()));
        client
            .send(request, &[200])
            .await
            .is_some_and(|answer| answer.json()["Peers"][0]["Addrs"][1] == hosts.consenting.address())
    })
    .await;
}

/// Judges one lookup, and returns whether it was answered.
async fn look_up(world: &World, number: usize, place: usize, through_ipni: bool) -> bool {
    let (client, before) = (&world.client, world.model.batch(number));
    let address_before = world.model.address_changes(&before.provider);
    let cid = raw_cid(before.multihash(place));
    let (path, allowed): (_, &[u16]) =
        if through_ipni { ("/cid", &[200, 404]) } else { ("/routing/v1/providers", &[200]) };
    let Some(answer) = client.send(client.public(Method::GET, &format!("{path}/{cid}")), allowed).await else {
        return false;
    };

    let json = if answer.status == 200 { answer.json() } else { Value::Null };
    let records = match (answer.status, through_ipni) {
        (404, _) => Vec::new(),
        (_, true) => json["MultihashResults"][0]["ProviderResults"]
            .as_array()
            .unwrap()
            .iter()
            .map(|result| &result["Provider"])
            .collect(),
        (_, false) => json["Providers"].as_array().unwrap().iter().collect(),
    };
    world.model.judge_providers(&before, &Vec::from_iter(records.iter().map(|record| record["ID"].as_str().unwrap())));
    for addresses in records.iter().map(|record| record["Addrs"].as_array().unwrap()) {
        let may_follow = (before.provider == world.hosts.putter.peer_id()).then(|| world.hosts.consenting.address());
        let is_right =
            !addresses.is_empty() && addresses[1..].iter().all(|more| more.as_str() == may_follow.as_deref());
        assert!(is_right, "WRONG ANSWER: the addresses {addresses:?} for {before:?}");
        world.model.judge_address(&before.provider, address_before, addresses[0].as_str().unwrap());
    }
    true
}

/// Judges one read of a name, and returns whether it was answered.
async fn read_name(world: &World, number: usize, route: NameRoute) -> bool {
    let (client, before) = (&world.client, world.model.name(number));
    let request = client.public(Method::GET, &route.path(&before.key.peer_id()));
    let Some(answer) = client.send(request, &[200, 404]).await else { return false };

    // A record's value ends in its sequence, and is plain text in both forms. A miss has none.
    let text = String::from_utf8_lossy(&answer.body);
    let digits =
        text.split_once("/ipfs/bafkqaaa/").and_then(|(_, rest)| rest.split(|c: char| !c.is_ascii_digit()).next());
    let sequence = digits.map_or(0, |digits| digits.parse().unwrap());
    assert!(sequence == 0 || answer.body == name_record(&before.key, sequence, route), "WRONG ANSWER: {text}");
    world.model.judge_sequence(&before, sequence);
    world.model.done.reads.update(|count| count + 1);
    true
}
