//! The data folder: who holds it, and clearing up after whoever held it last.

use std::{
    fs::{self, DirBuilder, File, Permissions, TryLockError},
    io::{self, ErrorKind},
    os::{
        fd::AsRawFd,
        unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt},
    },
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use anyhow::{Context, bail, ensure};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use rustix::process::{Pid, Signal, geteuid, kill_process};
use tokio::process::Command;

use super::{POLL_INTERVAL, process::Vacant};

/// A process that was killed a moment ago may not have let go yet.
const WAYPOST_EXIT_WAIT: Duration = Duration::from_secs(2);
/// Enough for a last checkpoint, or for an orphaned query to meet its statement timeout.
const POSTGRES_EXIT_WAIT: Duration = Duration::from_secs(180);
const SOCKET: &str = ".s.PGSQL.5432";
/// The lowest limit among the systems that Waypost runs on.
const MAX_SOCKET_PATH: usize = 103;

/// A data folder that this process alone uses.
pub(super) struct Folder {
    path: PathBuf,
    _lock: File,
}

impl Folder {
    pub(super) async fn claim(path: &Path) -> anyhow::Result<Self> {
        let open = || {
            DirBuilder::new().recursive(true).mode(0o700).create(path)?;
            let lock = File::options().create(true).append(true).open(path.join("waypost.lock"))?;
            io::Result::Ok((path.canonicalize()?, lock))
        };
        let (path, lock) =
            open().with_context(|| format!("cannot use {} for data; choose another --data-dir", path.display()))?;
        ensure!(
            lock_within(&lock, WAYPOST_EXIT_WAIT).await?,
            "another Waypost is using {}; stop it, or choose another --data-dir",
            path.display()
        );
        Ok(Self { path, _lock: lock })
    }

    pub(super) fn cluster(&self) -> PathBuf {
        self.path.join("postgres")
    }

    fn draft(&self) -> PathBuf {
        self.path.join("postgres.new")
    }

    /// The Postgres release that made the cluster, if there is one.
    pub(super) fn major_version(&self) -> anyhow::Result<Option<u32>> {
        if !self.cluster().exists() {
            return Ok(None);
        }
        let file = self.cluster().join("PG_VERSION");
        let read = || anyhow::Ok(fs::read_to_string(&file)?.trim().parse()?);
        read().map(Some).with_context(|| {
            format!("cannot read {}; is the folder another user's, or not a Postgres database?", file.display())
        })
    }

    /// An empty folder for `initdb`, in place of whatever an interrupted one left.
    pub(super) async fn fresh_draft(&self) -> anyhow::Result<Vacant> {
        let path = self.draft();
        if path.exists() {
            wait_until_vacant(&path).await?;
            fs::remove_dir_all(&path).with_context(|| format!("cannot remove {}", path.display()))?;
        }
        fs::create_dir(&path).with_context(|| format!("cannot create {}", path.display()))?;
        hand_to_postgres(&path).await?;
        wait_until_vacant(&path).await
    }

    pub(super) fn accept_draft(&self) -> anyhow::Result<()> {
        fs::rename(self.draft(), self.cluster())?;
        Ok(File::open(&self.path)?.sync_all()?)
    }

    /// The cluster, once the last Postgres has left it, without the files that would make a new one think otherwise.
    pub(super) async fn vacate_cluster(&self) -> anyhow::Result<Vacant> {
        let cluster = wait_until_vacant(&self.cluster()).await?;
        if let Some(pid) = running_postmaster(&cluster.path) {
            bail!("a Postgres that Waypost did not start (process {pid}) is using {}", cluster.path.display());
        }
        for stale in ["postmaster.pid".to_owned(), format!("{SOCKET}.lock")] {
            match fs::remove_file(cluster.path.join(&stale)) {
                Err(error) if error.kind() != ErrorKind::NotFound => bail!("cannot remove {stale}: {error}"),
                _ => {}
            }
        }
        hand_to_postgres(&cluster.path).await?;
        Ok(cluster)
    }

    /// The URL of the cluster's database, and a descriptor that must stay open for as long as it is used.
    pub(super) fn url(&self, user: &str) -> anyhow::Result<(String, File)> {
        let cluster = self.cluster();
        let descriptor = File::open(&cluster)?;
        let folder = match cluster.to_str() {
            Some(path) if path.len() + 1 + SOCKET.len() <= MAX_SOCKET_PATH => path.to_owned(),
            _ => {
                let process = fs::canonicalize("/proc/self")
                    .context("the path of --data-dir is too long for a Unix socket; choose a shorter one")?;
                format!("{}/fd/{}", process.display(), descriptor.as_raw_fd())
            }
        };
        let host = utf8_percent_encode(&folder, NON_ALPHANUMERIC);
        Ok((format!("postgres://{user}@{host}:5432/postgres?sslmode=disable"), descriptor))
    }
}

async fn lock_within(file: &File, limit: Duration) -> anyhow::Result<bool> {
    let deadline = Instant::now() + limit;
    loop {
        match file.try_lock() {
            Ok(()) => return Ok(true),
            Err(TryLockError::WouldBlock) if Instant::now() >= deadline => return Ok(false),
            Err(TryLockError::WouldBlock) => tokio::time::sleep(POLL_INTERVAL).await,
            Err(TryLockError::Error(error)) => return Err(error).context("cannot lock files in --data-dir"),
        }
    }
}

async fn wait_until_vacant(path: &Path) -> anyhow::Result<Vacant> {
    let lock = File::open(path).with_context(|| format!("cannot open {}", path.display()))?;
    if !lock_within(&lock, WAYPOST_EXIT_WAIT).await? {
        tracing::info!("waiting for the previous Postgres to stop");
        // It has been told to already, unless its watcher was killed along with Waypost.
        if let Some(pid) = running_postmaster(path) {
            let _ = kill_process(pid, Signal::INT);
        }
        let vacant = lock_within(&lock, POSTGRES_EXIT_WAIT).await?;
        ensure!(vacant, "Postgres processes from an earlier run are still using {}; end them", path.display());
    }
    Ok(Vacant { path: path.to_owned(), lock })
}

/// The process in `postmaster.pid`, if it demonstrably works in this folder: not a zombie, nor a reused number.
fn running_postmaster(cluster: &Path) -> Option<Pid> {
    let pid = fs::read_to_string(cluster.join("postmaster.pid")).ok()?.lines().next()?.parse::<u32>().ok()?;
    let (theirs, ours) = (fs::metadata(format!("/proc/{pid}/cwd")).ok()?, fs::metadata(cluster).ok()?);
    Pid::from_raw(pid.try_into().ok()?).filter(|_| (theirs.dev(), theirs.ino()) == (ours.dev(), ours.ino()))
}

/// Gives a new or restored folder the mode that Postgres insists on, and an owner other than root.
async fn hand_to_postgres(path: &Path) -> anyhow::Result<()> {
    fs::set_permissions(path, Permissions::from_mode(0o700))?;
    if !geteuid().is_root() || fs::metadata(path)?.uid() != 0 {
        return Ok(());
    }
    let mut refusal = Vec::new();
    for account in ["postgres", "nobody"] {
        let group = Command::new("id").args(["-g", account]).output().await.context("cannot run `id`")?;
        if group.status.success() {
            let owner = format!("{account}:{}", String::from_utf8_lossy(&group.stdout).trim());
            let chown = Command::new("chown").args(["-R", &owner]).arg(path).output().await?;
            if chown.status.success() {
                return Ok(());
            }
            refusal = chown.stderr;
        }
    }
    bail!(
        "Postgres cannot run as root, and {} cannot be given to `postgres` or `nobody`; \
         run Waypost as another user. {}",
        path.display(),
        String::from_utf8_lossy(&refusal).trim()
    )
}
