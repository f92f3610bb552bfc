//! A database as compressed SQL.

use std::{
    fs::File,
    io::{self, Write},
    path::Path,
    process::Command,
    time::Duration,
};

use flate2::{Compression, read::GzDecoder, write::GzEncoder};
use sqlx::{AssertSqlSafe, raw_sql};
use waypost_runtime::postgres::private::program_path;
use waypost_testkit::TestDatabase;

pub(super) async fn write(database: &TestDatabase, file: &Path) {
    let mut dump = Command::new(program_path("pg_dump").await.unwrap());
    let output = dump.args(["--no-owner", "--rows-per-insert=100", "--dbname", database.url()]).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let mut compressed = GzEncoder::new(File::create(file).unwrap(), Compression::best());
    // Commands for psql, and settings that another version of Postgres may not have.
    let is_local = |line: &str| line.starts_with('\\') || (line.starts_with("SET ") && line.contains("_timeout"));
    for line in str::from_utf8(&output.stdout).unwrap().lines().filter(|line| !is_local(line)) {
        writeln!(compressed, "{line}").unwrap();
    }
    compressed.finish().unwrap();
}

pub(super) fn read(file: &Path) -> String {
    io::read_to_string(GzDecoder::new(File::open(file).unwrap())).unwrap()
}

/// Makes a database from `sql`, with every time in it moved on by `shift`.
///
/// Records expire by three clocks: `policy_now()`, `now()` and that of the process. Moving the data suits them all.
pub(super) async fn restore(sql: String, shift: Duration) -> TestDatabase {
    let database = TestDatabase::empty().await;
    // The dump changes the settings of its connection.
    let mut connection = database.pool().acquire().await.unwrap().detach();
    raw_sql(AssertSqlSafe(sql)).execute(&mut connection).await.unwrap();

    let updates = "select format('update %I set %I = %2$I + make_interval(secs => %s)', table_name, column_name, $1)
        from information_schema.columns where table_schema = 'public' and data_type = 'timestamp with time zone'";
    let updates = sqlx::query_scalar(updates).bind(shift.as_secs() as i64);
    let updates: Vec<String> = updates.fetch_all(&database.pool()).await.unwrap();
    raw_sql(AssertSqlSafe(updates.join(";"))).execute(&database.pool()).await.unwrap();
    database
}
