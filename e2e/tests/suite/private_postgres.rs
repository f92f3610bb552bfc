//! The Postgres that `waypost serve` runs for itself.

use std::{
    fs::{self, Permissions},
    os::unix::{
        fs::{PermissionsExt, chown},
        process::CommandExt,
    },
    path::{Path, PathBuf},
    process::Command,
};

use rustix::process::{Pid, geteuid, kill_process, kill_process_group};
use tempfile::TempDir;
use waypost_e2e::{Program, Reply, Signal, Waypost, binary, eventually, eventually_eq, http};
use waypost_runtime::postgres::Database;
use waypost_testkit::{Key, SignedPut, multihash, raw_cid};

/// A folder that only its owner can enter, with a data folder somewhere inside.
struct Home {
    root: TempDir,
    data: PathBuf,
}

impl Home {
    fn new(data: &str) -> Self {
        let root = tempfile::Builder::new().permissions(Permissions::from_mode(0o700)).tempdir_in("/tmp").unwrap();
        Self { data: root.path().join(data), root }
    }

    fn command(&self, binary: &Path) -> Command {
        let mut command = Program::command(binary);
        command.args(["serve", "--listen=127.0.0.1:0", "--ingest-listen=127.0.0.1:0", "--admin-listen=127.0.0.1:0"]);
        command.current_dir(&self.root).env("WAYPOST_DATA_DIR", self.data.strip_prefix(&self.root).unwrap());
        command
    }

    fn spawn(&self) -> Program {
        Program::spawn("waypost serve", self.command(&binary()))
    }

    fn pid_file(&self) -> PathBuf {
        self.data.join("postgres/postmaster.pid")
    }

    fn postmaster(&self) -> Pid {
        Pid::from_raw(fs::read_to_string(self.pid_file()).unwrap().lines().next().unwrap().parse().unwrap()).unwrap()
    }
}

impl Drop for Home {
    fn drop(&mut self) {
        Waypost::await_postgres_exit(&self.data);
    }
}

/// Waits until it serves, and returns the URL that it prints.
async fn url_of(serve: &mut Program) -> String {
    serve.printed("  lookups").await
}

async fn store(url: &str, content: &str) {
    let body = SignedPut::new(&Key::ed25519(), &[multihash(content)]).body();
    Reply::to(http().put(format!("{url}/routing/v1/providers")).body(body)).await.expect(200);
}

async fn lookup(url: &str, content: &str) -> u16 {
    Reply::to(http().get(format!("{url}/cid/{}", raw_cid(multihash(content))))).await.status
}

async fn keeps_data_across_a_clean_stop(home: &Home, command: impl Fn() -> Command) {
    let mut serve = Program::spawn("waypost serve", command());
    store(&url_of(&mut serve).await, "content").await;

    serve.signal(Signal::TERM);
    assert!(serve.exit().await.success());
    assert!(!home.pid_file().exists(), "Postgres outlived Waypost");

    let mut serve = Program::spawn("waypost serve", command());
    assert_eq!(lookup(&url_of(&mut serve).await, "content").await, 200);
}

#[tokio::test]
async fn it_works_at_an_awkward_path_and_opens_no_folder_above() {
    let home = Home::new(&format!("it's a, \"folder\" ü%20/{}", "too long for a socket ".repeat(6)));
    keeps_data_across_a_clean_stop(&home, || home.command(&binary())).await;
    for folder in [home.root.path(), &home.data] {
        assert_eq!(fs::metadata(folder).unwrap().permissions().mode() & 0o777, 0o700);
    }
}

#[tokio::test]
async fn it_works_for_an_ordinary_user_in_the_default_folder() {
    const NOBODY: u32 = 65_534;
    let home = Home::new(if cfg!(target_os = "macos") {
        "Library/Application Support/waypost"
    } else {
        ".local/share/waypost"
    });
    // The build folder may be closed to that user.
    let installed = home.root.path().join("waypost");
    assert!(Command::new("cp").arg(binary()).arg(&installed).status().unwrap().success());
    let command = || {
        let mut command = home.command(&installed);
        command.env_remove("WAYPOST_DATA_DIR").env_remove("XDG_DATA_HOME").env("HOME", home.root.path());
        if geteuid().is_root() {
            chown(&home.root, Some(NOBODY), Some(NOBODY)).unwrap();
            command.uid(NOBODY).gid(NOBODY);
        }
        command
    };
    keeps_data_across_a_clean_stop(&home, command).await;
    assert!(home.data.join("postgres/PG_VERSION").exists());
}

#[tokio::test]
async fn it_is_durable_off_the_network_and_not_shared() {
    let home = Home::new("data");
    let mut command = home.command(&binary());
    command.args(["--postgres-setting", "shared_buffers=32MB"]);
    let mut first = Program::spawn("waypost serve", command);
    let url = url_of(&mut first).await;

    let database = Database::new(format!("postgres:///postgres?user=waypost&host={}/postgres", home.data.display()));
    let query = "SELECT array_agg(current_setting(name)) FROM unnest($1) AS name";
    let query = sqlx::query_scalar(query).bind(["fsync", "synchronous_commit", "listen_addresses", "shared_buffers"]);
    let settings: Vec<String> = query.fetch_one(&database.unwrap().pool("test", 1, "").current()).await.unwrap();
    assert_eq!(settings, ["on", "on", "", "32MB"]);

    let mut second = home.spawn();
    assert_eq!(second.exit().await.code(), Some(1));
    assert!(second.log().contains("another Waypost is using"), "{}", second.log());
    store(&url, "the first is unharmed").await;
}

#[tokio::test]
async fn it_recovers_from_every_kind_of_kill() {
    let home = Home::new("data");
    let mut serve = home.spawn();
    let url = url_of(&mut serve).await;

    store(&url, "before Postgres was killed").await;
    let killed = home.postmaster();
    kill_process(killed, Signal::KILL).unwrap();
    serve.printed("will be restarted").await;
    eventually_eq(async || lookup(&url, "before Postgres was killed").await, 200).await;
    assert_ne!(home.postmaster(), killed);

    serve.kill();
    assert!(Waypost::await_postgres_exit(&home.data), "Postgres lingers");

    let mut serve = home.spawn();
    store(&url_of(&mut serve).await, "before both were killed").await;
    serve.signal(Signal::STOP);
    kill_process_group(home.postmaster(), Signal::KILL).unwrap();
    serve.kill();
    let mut bystander = give_the_pid_to_a_bystander(&home);

    let mut serve = home.spawn();
    let url = url_of(&mut serve).await;
    assert_eq!(lookup(&url, "before both were killed").await, 200);
    assert!(bystander.is_running());

    store(&url, "before a restart at once").await;
    serve.kill();
    let mut serve = home.spawn();
    assert_eq!(lookup(&url_of(&mut serve).await, "before a restart at once").await, 200);
}

/// As after a reboot: the number in `postmaster.pid` now belongs to another process of Postgres's user.
fn give_the_pid_to_a_bystander(home: &Home) -> Program {
    use std::os::unix::fs::MetadataExt;
    let mut sleep = Command::new("sleep");
    sleep.arg("600").current_dir("/").uid(fs::metadata(home.pid_file()).unwrap().uid());
    let bystander = Program::spawn("bystander", sleep);
    let stale = fs::read_to_string(home.pid_file()).unwrap();
    fs::write(home.pid_file(), format!("{}\n{}", bystander.pid(), stale.split_once('\n').unwrap().1)).unwrap();
    bystander
}

#[tokio::test]
async fn it_recovers_from_a_kill_during_its_first_start() {
    let home = Home::new("data");
    let mut serve = home.spawn();
    let begun = || ["postgres.new", "postgres"].iter().any(|name| home.data.join(name).join("PG_VERSION").exists());
    eventually("initdb to begin", async || begun()).await;
    serve.kill();

    let mut serve = home.spawn();
    assert_eq!(lookup(&url_of(&mut serve).await, "content").await, 404);
    assert!(!home.data.join("postgres.new").exists());
}

#[tokio::test]
async fn ctrl_c_leaves_postgres_running_for_the_drain() {
    let home = Home::new("data");
    let mut command = home.command(&binary());
    command.args(["--shutdown-delay", "1h"]).process_group(0);
    let mut serve = Program::spawn("waypost serve", command);
    let url = url_of(&mut serve).await;
    let (postmaster, terminal) = (home.postmaster(), Pid::from_raw(serve.pid() as i32).unwrap());

    kill_process_group(terminal, Signal::INT).unwrap();
    serve.printed("stopping").await;
    store(&url, "while draining").await;
    assert_eq!(home.postmaster(), postmaster);

    kill_process_group(terminal, Signal::INT).unwrap();
    assert!(serve.exit().await.success());
    assert!(!home.pid_file().exists());
}

#[tokio::test]
async fn what_keeps_it_from_starting_is_explained() {
    let home = Home::new("data");
    let mut command = home.command(&binary());
    command.args(["--postgres-setting", "shared_buffers=plenty"]);
    let mut mistuned = Program::spawn("waypost serve", command);
    assert_eq!(mistuned.exit().await.code(), Some(1));
    assert!(mistuned.log().contains("shared_buffers"), "{}", mistuned.log());

    fs::write(home.data.join("postgres/PG_VERSION"), "99\n").unwrap();
    let mut from_the_future = home.spawn();
    assert_eq!(from_the_future.exit().await.code(), Some(1));
    assert!(from_the_future.log().contains("made by Postgres 99"), "{}", from_the_future.log());
}
