//! A real database for each test, on one Postgres for each test process.

use std::{
    os::unix::process::CommandExt,
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    sync::{
        LazyLock,
        atomic::{AtomicU32, Ordering},
    },
};

use sqlx::{AssertSqlSafe, PgPool};
use tokio::runtime::Runtime;
use waypost_runtime::postgres::{Database, private::PrivatePostgres};

/// No test kills this server, so it need not wait for the disk.
const SETTINGS: [&str; 4] = ["fsync=off", "full_page_writes=off", "max_connections=1000", "shared_buffers=128MB"];

/// Statics are never dropped, so another process removes the folder, once this one has ended and Postgres with it.
const JANITOR: &str = r#"
read -r _
tries=0
while [ -e "$1/postgres/postmaster.pid" ] && [ $((tries += 1)) -lt 300 ]; do sleep 0.1; done
rm -rf "$1"
"#;

static SERVER: LazyLock<Server> = LazyLock::new(|| std::thread::spawn(Server::start).join().unwrap());

struct Server {
    postgres: PrivatePostgres,
    folder: PathBuf,
    /// Each test has a runtime that ends with it, so the server needs its own.
    runtime: Runtime,
    _janitor: Child,
}

impl Server {
    fn start() -> Self {
        let folder = tempfile::Builder::new().prefix("waypost-test-").tempdir_in("/tmp").unwrap().keep();
        let mut janitor = Command::new("/bin/sh");
        janitor.args(["-c", JANITOR, "janitor"]).arg(&folder).process_group(0);
        let janitor = janitor.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let postgres = runtime.block_on(PrivatePostgres::start(&folder, &SETTINGS.map(String::from)));
        Self { postgres: postgres.unwrap_or_else(|error| panic!("{error:#}")), folder, runtime, _janitor: janitor }
    }

    async fn execute(&self, sql: String) -> sqlx::Result<()> {
        let mut connection = Database::new(self.postgres.url()).unwrap().connect("tests").await?;
        sqlx::raw_sql(AssertSqlSafe(sql)).execute(&mut connection).await.map(drop)
    }
}

/// A folder that is deleted when the test process has ended.
pub fn scratch_folder() -> PathBuf {
    SERVER.folder.join("scratch")
}

/// A database that no other test uses. It is dropped with this value.
pub struct TestDatabase {
    name: String,
    url: String,
    database: Database,
    pool: PgPool,
}

impl TestDatabase {
    /// A new database with Waypost's schema.
    pub async fn start() -> Self {
        let database = Self::empty().await;
        database.database.migrate().await.unwrap();
        database
    }

    /// A new database with no tables.
    pub async fn empty() -> Self {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        let name = format!("test_{}", COUNT.fetch_add(1, Ordering::Relaxed));
        SERVER.execute(format!("CREATE DATABASE {name} TEMPLATE template0")).await.unwrap();
        let url = SERVER.postgres.url().replace("/postgres?", &format!("/{name}?"));
        let database = Database::new(&url).unwrap();
        Self { name, url, pool: database.pool("tests", 10, "").current(), database }
    }

    /// What a service takes.
    pub fn database(&self) -> Database {
        self.database.clone()
    }

    /// What `--database-url` takes.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// A pool for the test's own queries.
    pub fn pool(&self) -> PgPool {
        self.pool.clone()
    }

    /// The server's Unix socket, for a proxy to stand in front of.
    pub fn socket(&self) -> PathBuf {
        Path::join(&SERVER.folder, "postgres/.s.PGSQL.5432")
    }

    /// The URL of this database through a proxy on a loopback port.
    pub fn url_through(&self, port: u16) -> String {
        format!("postgres://waypost@127.0.0.1:{port}/{}?sslmode=disable", self.name)
    }
}

impl Drop for TestDatabase {
    fn drop(&mut self) {
        SERVER.runtime.spawn(SERVER.execute(format!("DROP DATABASE {} WITH (FORCE)", self.name)));
    }
}
