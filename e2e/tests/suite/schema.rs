//! A binary that is older than the schema refuses it, unless the later migrations say that they are compatible.

use waypost_e2e::{
    NameRoute, Program, Reply, Service, Waypost, Wiring, binary, eventually_eq, in_both_wirings, poll_until,
};
use waypost_testkit::{Key, SignedPut, TestDatabase, multihash};

in_both_wirings!(running_services_stop_using_a_schema_that_becomes_too_new);

const REFUSAL: &str = "migration 9000, from a later release";

/// What a later release leaves behind after a migration with this description.
async fn migrate_ahead(database: &TestDatabase, description: &str) {
    let statement = "insert into _sqlx_migrations (version, description, success, checksum, execution_time)
        values (9000, $1, true, '', 0)";
    sqlx::query(statement).bind(description).execute(&database.pool()).await.unwrap();
}

#[tokio::test]
async fn commands_that_migrate_exit_with_the_reason() {
    let database = TestDatabase::start().await;
    migrate_ahead(&database, "new page layout").await;

    for name in ["serve", "ingester", "migrate"] {
        let mut command = Program::command(binary());
        command.args([name, "--database-url", database.url()]);
        command.envs(["", "INGEST_", "ADMIN_", "GRPC_"].map(|kind| (format!("WAYPOST_{kind}LISTEN"), "127.0.0.1:0")));
        let mut program = Program::spawn(name, command);

        assert_eq!(program.exit().await.code(), Some(1));
        assert!(program.log().contains(REFUSAL) && program.log().contains("restore a backup"));
    }
}

#[tokio::test]
async fn a_compatible_migration_lets_an_older_release_start() {
    let database = TestDatabase::start().await;
    migrate_ahead(&database, "topics compatible").await;

    let waypost = Waypost::builder(Wiring::Serve).database_url(database.url()).start().await;

    waypost.put(&SignedPut::new(&Key::ed25519(), &[multihash("content")])).await.expect(200);
}

async fn running_services_stop_using_a_schema_that_becomes_too_new(wiring: Wiring) {
    let (mut waypost, key) = (Waypost::start(wiring).await, Key::ed25519());
    let record = SignedPut::new(&key, &[multihash("content")]);
    let (lookup, name) = (format!("/cid/{}", record.keys[0]), NameRoute::Protobuf.path(&key.peer_id()));
    let statuses = async |waypost: &Waypost| {
        [waypost.put(&record).await.status, waypost.get(&lookup).await.status, waypost.get(&name).await.status]
    };
    assert_eq!(statuses(&waypost).await, [200; 3]);

    migrate_ahead(waypost.database(), "new page layout").await;

    for service in [Service::Ingester, Service::Finder, Service::Ipns, Service::WellKnown] {
        let readiness = async || Reply::to(waypost.client().get(waypost.admin_url(service, "/ready"))).await;
        poll_until("a refusal", readiness, |reply| reply.status == 503 && reply.text.contains(REFUSAL)).await;
    }
    assert_eq!(statuses(&waypost).await, [503; 3]);

    sqlx::query("delete from _sqlx_migrations where version = 9000").execute(&waypost.database().pool()).await.unwrap();
    waypost.ready().await;
    eventually_eq(async || statuses(&waypost).await, [200; 3]).await;
}
