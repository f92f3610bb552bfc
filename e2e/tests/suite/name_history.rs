//! Which record of a name is kept: across forms, replicas and time. Also the `name` and `key` commands.

use std::{os::unix::fs::PermissionsExt, path::Path};

use futures::future::join_all;
use waypost_e2e::{
    NameRoute::{Json, Protobuf},
    Program, Waypost, Wiring, binary, eventually_eq, in_both_wirings,
};
use waypost_testkit::{Key, NameRecord};

in_both_wirings!(
    only_a_better_record_replaces_the_stored_one,
    a_full_tie_ends_alike_in_either_order_and_both_forms,
    concurrent_puts_through_several_replicas_leave_the_best,
    racing_commands_all_publish_and_expiry_allows_no_rollback,
);

async fn only_a_better_record_replaces_the_stored_one(wiring: Wiring) {
    let (waypost, key) = (Waypost::start(wiring).await, Key::ed25519());
    let (name, five) = (key.peer_id(), NameRecord::new(&key, 5));
    let put = async |record: &NameRecord| waypost.put_name(Protobuf, &name, record.v2()).await;

    put(&five).await.expect(200);
    put(&five).await.expect(200);
    put(&NameRecord::new(&key, 4).until("2300-01-01T00:00:00Z")).await.expect_refusal(409, "sequence 5");
    // Later as text, earlier as an instant.
    put(&five.until("2200-01-01T00:30:00+01:00")).await.expect_refusal(409, "expires later");
    assert_eq!(waypost.name_record(Protobuf, &name).await, Some(five.v2()));
    waypost.put_name(Json, &name, NameRecord::new(&key, 4).json()).await.expect_refusal(400, "sequence 5");
    waypost.get(&Json.path(&name)).await.expect_refusal(404, "/routing/v1/ipns/k51");

    waypost.put_name(Json, &name, five.json()).await.expect(200);
    let republished = five.until("2200-01-01T00:00:00.000000001Z");
    put(&republished).await.expect(200);
    waypost.put_name(Json, &name, five.json()).await.expect(200);
    assert_eq!(waypost.name_record(Protobuf, &name).await, Some(republished.v2()));
    assert_eq!(waypost.name_record(Json, &name).await, Some(five.json()));

    waypost.put_name(Json, &name, NameRecord::new(&key, 1 << 63).json()).await.expect(200);
    waypost.get(&Protobuf.path(&name)).await.expect_refusal(200, "/naming/v1/records/k51");
    put(&republished).await.expect_refusal(409, "9223372036854775808");
}

async fn a_full_tie_ends_alike_in_either_order_and_both_forms(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    for (order, statuses) in [([0, 1], [200, 200]), ([1, 0], [200, 400])] {
        let key = Key::ed25519();
        let mut rivals =
            ["/ipns/a.test", "/ipns/b.test"].map(|to| NameRecord { value: to.into(), ..NameRecord::new(&key, 1) });
        rivals.sort_by_key(NameRecord::v2);
        let bodies = rivals.each_ref().map(|record| record.json_with(&record.v2()));
        for (place, status) in order.into_iter().zip(statuses) {
            waypost.put_name(Json, &key.peer_id(), bodies[place].clone()).await.expect(status);
        }
        waypost.put_name(Protobuf, &key.peer_id(), rivals[0].v2()).await.expect_refusal(409, "tie");
        assert_eq!(waypost.name_record(Json, &key.peer_id()).await.as_ref(), Some(&bodies[1]));
        assert_eq!(waypost.name_record(Protobuf, &key.peer_id()).await, Some(rivals[1].v2()));
    }
}

async fn concurrent_puts_through_several_replicas_leave_the_best(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let (first, second) = tokio::join!(waypost.replica(), waypost.replica());
    let servers = [waypost.url(""), first.1.url(), second.1.url()];
    for round in 0..18 {
        let key = Key::ed25519();
        let (name, best) = (key.peer_id(), NameRecord::new(&key, 4).until("2201-01-01T00:00:00Z"));
        let rivals = (1..=4).map(|sequence| NameRecord::new(&key, sequence));
        let mut puts: Vec<_> = rivals.flat_map(|record| [(Protobuf, record.v2()), (Json, record.json())]).collect();
        puts.insert(round % 9, (Json, best.json_with(&best.v2())));

        let puts = puts.into_iter().zip(servers.iter().cycle());
        let replies =
            join_all(puts.map(|((route, body), server)| route.put(waypost.client(), server, &name, body))).await;

        assert!(
            replies.iter().all(|reply| reply.status == 200 || reply.text.contains("higher sequence")),
            "{replies:?}"
        );
        assert_eq!(waypost.name_record(Protobuf, &name).await, Some(best.v2()));
        assert_eq!(waypost.name_record(Json, &name).await, Some(best.json_with(&best.v2())));
    }
}

async fn racing_commands_all_publish_and_expiry_allows_no_rollback(wiring: Wiring) {
    let (waypost, home) = (Waypost::start(wiring).await, tempfile::tempdir().unwrap());
    let run = async |line: &str| command(home.path(), &waypost.url(""), line).await;
    assert!(run("name publish bafkqaaa").await.unwrap_err().contains("waypost key new"));
    let made: serde_json::Value = serde_json::from_str(&run("key new --json").await.unwrap()).unwrap();
    let (name, file) = (made["Name"].as_str().unwrap(), Path::new(made["File"].as_str().unwrap()));
    assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert!(run("key new").await.unwrap_err().contains("never overwritten"));
    assert!(run("key show").await.unwrap().contains(name));

    // The shorter lifetimes lose every race for a sequence, and must try the next.
    let racers = [4, 3, 2, 1].map(|hours| format!("name publish ipfs://bafkqaaa/a%20b --lifetime {hours}h"));
    let outcomes = join_all(racers.iter().map(|line| run(line))).await;
    assert!(outcomes.iter().all(Result::is_ok), "{outcomes:?}");
    assert_eq!(run(&format!("name resolve /ipns/{name}")).await.unwrap(), "/ipfs/bafkqaaa/a b\n");
    let older = waypost.name_record(Protobuf, name).await.unwrap();

    run("name publish bafkqaaa --sequence 40 --lifetime 10s --ttl 1h").await.unwrap();
    let control = waypost.get(&Json.path(name)).await.header("cache-control");
    let seconds: u64 = control.split(", ").filter_map(|part| part.split_once('=')?.1.parse::<u64>().ok()).sum();
    assert!(seconds < 10, "{control}");
    let (pool, bodies) = (waypost.database().pool(), "select count(*) from name_records");
    eventually_eq(async || sqlx::query_scalar::<_, i64>(bodies).fetch_one(&pool).await.unwrap(), 0).await;

    waypost.put_name(Protobuf, name, older).await.expect_refusal(409, "sequence 40");
    assert!(run(&format!("name resolve {name}")).await.unwrap_err().contains("expired at"));
    assert!(run("name publish bafkqaaa").await.unwrap().contains("sequence  41"));
}

#[tokio::test]
async fn publish_learns_the_sequence_from_a_refusal() {
    let waypost = Waypost::builder(Wiring::Serve).flag("--no-name-resolving", "true").start().await;
    let (home, server) = (tempfile::tempdir().unwrap(), waypost.url(""));
    let run = async |line| command(home.path(), &server, line).await;
    run("key new").await.unwrap();
    run("name publish bafkqaaa --sequence 8").await.unwrap();

    assert!(run("name publish bafkqaaa").await.unwrap().contains("sequence  9"));
    assert!(run("name publish bafkqaaa --sequence 3").await.unwrap_err().contains("at sequence 9"));
}

#[tokio::test]
async fn a_lying_router_is_caught() {
    let (key, home) = (Key::ed25519(), tempfile::tempdir().unwrap());
    command(home.path(), "127.0.0.1:1", "key new").await.unwrap();
    let expired = NameRecord::new(&key, 1).until("2001-01-01T00:00:00Z");
    for (record, words) in [(NameRecord::new(&Key::ed25519(), 1), "does not verify"), (expired, "expired at 2001")] {
        let headers = [("content-type", Protobuf.media_type()), ("ipns-sequence", "18446744073709551614")];
        let liar = axum::Router::new().fallback(async move || (headers, record.v2()));
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let server = listener.local_addr().unwrap().to_string();
        tokio::spawn(axum::serve(listener, liar).into_future());

        let error = command(home.path(), &server, &format!("name resolve {}", key.peer_id())).await.unwrap_err();
        assert!(error.contains(words), "{error}");
        assert!(command(home.path(), &server, "name publish bafkqaaa").await.unwrap_err().contains("--sequence"));
    }
}

/// The output of a `waypost` command, or its error.
async fn command(home: &Path, server: &str, line: &str) -> Result<String, String> {
    let mut command = tokio::process::Command::from(Program::command(binary()));
    command.args(line.split(' ')).env("HOME", home).env_remove("XDG_CONFIG_HOME").env("WAYPOST_SERVER", server);
    let output = command.output().await.unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
}
