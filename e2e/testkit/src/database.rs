//! A real database for each test, on one Postgres for each test process.

use std::{
    path::PathBuf,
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

static SERVER: LazyLock<Server> = LazyLock::new(|| std::thread::spawn(Server::start).join().unwrap());

struct Server {
    postgres: PrivatePostgres,
    /// Each test has a runtime that ends with it, so the server needs its own.
    runtime: Runtime,
}

impl Server {
    fn start() -> Self {
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let postgres = runtime.block_on(PrivatePostgres::start(crate::scratch::root(), &SETTINGS.map(String::from)));
        Self { postgres: postgres.unwrap_or_else(|error| panic!("{error:#}")), runtime }
    }

    async fn execute(&self, sql: String) -> sqlx::Result<()> {
        let mut connection = Database::new(self.postgres.url()).unwrap().connect("tests").await?;
        sqlx::raw_sql(AssertSqlSafe(sql)).execute(&mut connection).await.map(drop)
    }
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
        crate::scratch::root().join("postgres/.s.PGSQL.5432")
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
