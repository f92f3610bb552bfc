//! Runs a Postgres program so that it cannot outlive this process.

use std::{
    collections::VecDeque,
    ffi::OsStr,
    fs::File,
    io,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    process::{ExitStatus, Stdio},
    time::Duration,
};

use anyhow::Context;
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::{Child, ChildStderr, ChildStdin, Command},
    sync::watch,
};

/// Standard input is a pipe that closes when we end, however we end; a watcher then interrupts the program, which to
/// Postgres means a fast, clean shutdown. Standard output arrives as the locked folder, since safe Rust can pass only
/// the three standard descriptors, and moves to descriptor 9.
const LAUNCHER: &str = r#"
exec 8<&0 9<&1 </dev/null >/dev/null
(trap '' HUP INT TERM; read -r _ <&8; kill -s INT 0) 9<&- 2>/dev/null &
exec "$@" 8<&-
"#;
const LINES_KEPT: usize = 10;
const LAST_WORDS_WAIT: Duration = Duration::from_secs(1);

/// A cluster's folder that no Postgres process is using.
pub(super) struct Vacant {
    pub(super) path: PathBuf,
    /// The folder itself, open and locked.
    pub(super) lock: File,
}

pub(super) struct Process {
    child: Child,
    lifeline: Option<ChildStdin>,
    log: watch::Receiver<VecDeque<String>>,
}

impl Process {
    /// Runs `program` on `cluster`. Postgres refuses to run as root, so root runs it as the folder's owner.
    pub(super) fn spawn(
        program: &Path,
        cluster: Vacant,
        arguments: impl IntoIterator<Item: AsRef<OsStr>>,
    ) -> anyhow::Result<Self> {
        let mut command = Command::new("/bin/sh");
        let mut folder = cluster.path;
        if rustix::process::geteuid().is_root() {
            let owner = cluster.lock.metadata()?;
            command.uid(owner.uid()).gid(owner.gid());
            // The owner may be barred from the folders above, such as /root. The descriptor leads past them.
            if Path::new("/proc/self/fd").exists() {
                folder = "/proc/self/fd/9".into();
            }
        }
        command.args(["-c", LAUNCHER, "waypost-postgres"]).arg(program).arg("-D").arg(folder).args(arguments);
        let inherited = |name: &OsStr| ["PG", "WAYPOST_"].iter().all(|ours| !name.to_string_lossy().starts_with(ours));
        command.env_clear().envs(std::env::vars_os().filter(|(name, _)| inherited(name))).env("LC_ALL", "C");
        // In a group of its own, Ctrl-C does not reach it while requests are still draining.
        command.process_group(0).current_dir("/");
        command.stdin(Stdio::piped()).stdout(cluster.lock).stderr(Stdio::piped());

        let mut child = command.spawn().with_context(|| format!("cannot run {}", program.display()))?;
        let (lines, log) = watch::channel(VecDeque::new());
        tokio::spawn(relay_log(child.stderr.take().context("Postgres has no standard error")?, lines));
        Ok(Self { lifeline: child.stdin.take(), child, log })
    }

    pub(super) async fn wait(&mut self) -> io::Result<ExitStatus> {
        self.child.wait().await
    }

    pub(super) async fn stop(mut self) {
        self.lifeline = None;
        let _ = self.child.wait().await;
    }

    /// The end of the log of a program that has exited.
    pub(super) async fn last_words(&mut self) -> String {
        let _ = tokio::time::timeout(LAST_WORDS_WAIT, self.log.wait_for(|_| false)).await;
        self.log.borrow().iter().map(|line| format!("  {line}")).collect::<Vec<_>>().join("\n")
    }
}

async fn relay_log(stderr: ChildStderr, kept: watch::Sender<VecDeque<String>>) {
    let mut lines = BufReader::new(stderr).split(b'\n');
    while let Ok(Some(line)) = lines.next_segment().await {
        let line = String::from_utf8_lossy(&line).into_owned();
        // Errors in queries reach the service that made them, which logs them.
        if line.starts_with("PANIC") || line.contains("was terminated by signal") {
            tracing::error!(target: "postgres", "{line}");
        } else {
            tracing::debug!(target: "postgres", "{line}");
        }
        kept.send_modify(|kept| {
            if kept.len() == LINES_KEPT {
                kept.pop_front();
            }
            kept.push_back(line);
        });
    }
}
