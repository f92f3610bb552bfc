//! Liveness, readiness and the schema that readiness waits for.

use tonic::transport::Endpoint;
use tonic_health::pb::{HealthCheckRequest, health_check_response::ServingStatus, health_client::HealthClient};
use waypost_e2e::{
    Port, Program, Reply, Service, Waypost, Wiring, binary, eventually_eq, http, in_both_wirings, poll_until,
};
use waypost_testkit::{Key, SignedPut, TestDatabase, multihash, raw_cid};

in_both_wirings!(every_listener_answers_both_probes);

async fn every_listener_answers_both_probes(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let admin = [Service::Edge, Service::Verifier, Service::Ingester, Service::Finder];
    for url in
        admin.map(|service| waypost.admin_url(service, "")).into_iter().chain([waypost.url(""), waypost.ingest_url("")])
    {
        let live = Reply::to(waypost.client().get(format!("{url}/health"))).await.expect(200);
        assert_eq!(live.text, format!("ready {}\n", waypost_runtime::VERSION));
        Reply::to(waypost.client().get(format!("{url}/ready"))).await.expect(200);
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn grpc_health_follows_the_database() {
    use ServingStatus::{NotServing, Serving};
    let waypost = Waypost::builder(Wiring::Separate).database_proxy().start().await;
    let check = async |service, name: String| {
        let mut client = HealthClient::new(Endpoint::new(waypost.grpc_url(service)).unwrap().connect_lazy());
        client.check(HealthCheckRequest { service: name }).await.unwrap().into_inner().status()
    };
    let statuses = async || {
        let mut statuses = Vec::new();
        for service in [Service::Verifier, Service::Ingester, Service::Finder] {
            statuses
                .push([check(service, String::new()).await, check(service, format!("waypost.v1.{service:?}")).await]);
        }
        statuses
    };

    eventually_eq(statuses, [[Serving; 2]; 3]).await;
    waypost.proxy().cut();
    eventually_eq(statuses, [[Serving; 2], [NotServing; 2], [NotServing; 2]]).await;
    waypost.proxy().restore();
    eventually_eq(statuses, [[Serving; 2]; 3]).await;
}

#[tokio::test]
async fn with_no_migrate_it_waits_for_the_migrate_command() {
    let (database, port) = (TestDatabase::empty().await, Port::reserve());
    let command = |arguments: &[&str]| {
        let mut command = Program::command(binary());
        command.args(arguments).args(["--database-url", database.url()]).env("WAYPOST_LISTEN", port.address());
        command.envs(["WAYPOST_INGEST_LISTEN", "WAYPOST_ADMIN_LISTEN"].map(|name| (name, "127.0.0.1:0")));
        command
    };
    let mut serve = Program::spawn("waypost serve", command(&["serve", "--no-migrate"]));
    let readiness = async || http().get(port.url() + "/ready").send().await.ok()?.text().await.ok();
    poll_until("advice", readiness, |text| text.as_ref().is_some_and(|text| text.contains("waypost migrate"))).await;

    assert!(Program::spawn("waypost migrate", command(&["migrate"])).exit().await.success());

    serve.printed("is ready").await;
}

#[tokio::test]
async fn a_database_that_does_not_exist_is_an_error_at_start() {
    let database = TestDatabase::empty().await;
    let mut command = Program::command(binary());
    command.args(["ingester", "--grpc-listen", "127.0.0.1:0", "--admin-listen", "127.0.0.1:0"]);
    command.args(["--database-url", &database.url().replace("/test_", "/mistyped_")]);
    let mut ingester = Program::spawn("waypost ingester", command);

    assert_eq!(ingester.exit().await.code(), Some(1));
    assert!(ingester.log().contains("mistyped_"), "{}", ingester.log());
}

#[tokio::test]
async fn the_finder_works_on_a_read_only_database() {
    let mut waypost = Waypost::start(Wiring::Separate).await;
    waypost.put(&SignedPut::new(&Key::ed25519(), &[multihash("content")])).await.expect(200);
    waypost.process(Service::Finder).kill();
    let read_only = "ALTER DATABASE %I SET default_transaction_read_only = on";
    let read_only = format!("DO $$ BEGIN EXECUTE format('{read_only}', current_database()); END $$");
    sqlx::raw_sql(sqlx::AssertSqlSafe(read_only)).execute(&waypost.database().pool()).await.unwrap();

    waypost.restart().await;

    for path in [format!("/cid/{}", raw_cid(multihash("content"))), "/providers".into(), "/stats".into()] {
        eventually_eq(async || waypost.get(&path).await.status, 200).await;
    }
}
