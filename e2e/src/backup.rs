//! A backup, taken and restored with Postgres's own programs.

use std::process::Command;

use tempfile::NamedTempFile;
use waypost_runtime::postgres::private::program_path;
use waypost_testkit::TestDatabase;

use crate::Program;

/// What `pg_dump` wrote.
pub struct Backup(NamedTempFile);

impl Backup {
    /// `options` are for `pg_dump`.
    pub async fn of(database: &TestDatabase, options: &[&str]) -> Self {
        let backup = Self(NamedTempFile::new().unwrap());
        backup.run("pg_dump", database, &[options, &["--format=custom", "--file"]].concat()).await;
        backup
    }

    /// Replaces whatever `database` holds.
    pub async fn restore_into(&self, database: &TestDatabase) {
        sqlx::raw_sql("drop schema public cascade; create schema public").execute(&database.pool()).await.unwrap();
        self.run("pg_restore", database, &["--no-owner", "--exit-on-error"]).await;
    }

    async fn run(&self, name: &str, database: &TestDatabase, options: &[&str]) {
        let mut command = Command::new(program_path(name).await.unwrap());
        command.args(["--dbname", database.url()]).args(options).arg(self.0.path());
        let mut program = Program::spawn(name, command);
        assert!(program.exit().await.success());
    }
}
