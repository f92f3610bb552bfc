//! A copy of the data gives the same answers, whether it is a dump or the folder of the private Postgres.

use std::process::Command;

use sqlx::AssertSqlSafe;
use waypost_e2e::{Program, Service, Signal, Specimen, Waypost, Wiring, eventually_eq};
use waypost_runtime::postgres::private::program_path;
use waypost_testkit::TestDatabase;

async fn run(command: Command) {
    let mut program = Program::spawn(&format!("{command:?}"), command);
    assert!(program.exit().await.success());
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn the_specimen_has_a_row_in_every_table() {
    let (_specimen, waypost) = Specimen::create(Waypost::builder(Wiring::Serve)).await;
    let pool = waypost.database().pool();
    let tables = sqlx::query_scalar("select tablename::text from pg_tables where schemaname = 'public' order by 1");
    let tables: Vec<String> = tables.fetch_all(&pool).await.unwrap();

    let empty_tables = async || {
        let mut empty = Vec::new();
        for table in &tables {
            if sqlx::query(AssertSqlSafe(format!("select from {table} limit 1")))
                .fetch_optional(&pool)
                .await
                .unwrap()
                .is_none()
            {
                empty.push(table.clone());
            }
        }
        empty
    };

    // A chore is deleted as soon as it is done.
    eventually_eq(empty_tables, ["chores"]).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_dump_of_a_running_router_restores_to_the_same_answers() {
    let (specimen, original) = Specimen::create(Waypost::builder(Wiring::Serve)).await;
    let answers = specimen.answers(&original).await;
    let (file, database) = (tempfile::NamedTempFile::new().unwrap(), TestDatabase::empty().await);

    let mut dump = Command::new(program_path("pg_dump").await.unwrap());
    dump.args(["--format=custom", "--dbname", original.database().url(), "--file"]).arg(file.path());
    run(dump).await;
    drop(original);
    let mut restore = Command::new(program_path("pg_restore").await.unwrap());
    restore.args(["--no-owner", "--exit-on-error", "--dbname", database.url()]).arg(file.path());
    run(restore).await;

    let restored = specimen.start(Waypost::builder(Wiring::Serve).database_url(database.url())).await;
    specimen.check_copy(&restored, &answers, &[]).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_cold_copy_of_the_data_folder_gives_the_same_answers() {
    let (specimen, mut original) = Specimen::create(Waypost::builder(Wiring::Serve).private_postgres()).await;
    let answers = specimen.answers(&original).await;
    let elsewhere = tempfile::tempdir().unwrap();
    let copy = elsewhere.path().join("copy");

    original.process(Service::Edge).signal(Signal::TERM);
    assert!(original.process(Service::Edge).exit().await.success());
    // Plainly, so that owners are lost as they are with most ways of copying.
    let mut cp = Command::new("cp");
    cp.arg("-R").args([original.data_dir(), &copy]);
    run(cp).await;
    drop(original);

    let restored = specimen.start(Waypost::builder(Wiring::Serve).data_dir(&copy)).await;
    specimen.check_copy(&restored, &answers, &[]).await;
    drop(restored);
    assert!(Waypost::await_postgres_exit(&copy));
}
