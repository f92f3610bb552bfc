//! A disk that can fill: a small tmpfs, in a mount namespace of its own so that the machine never sees it.

use std::{
    env,
    fs::{self, File},
    io::{self, BufRead, BufReader, ErrorKind, Write},
    path::PathBuf,
    process::{Child, Command, Stdio},
};

use rustix::process::geteuid;
use tempfile::TempDir;

/// It keeps the namespace alive until its input closes, as it does however the test ends.
const HOLDER: &str = r#"mount -t tmpfs -o size=1m tmpfs "$1" && echo mounted && read -r _"#;

pub struct Disk {
    /// The way to it from outside the namespace.
    pub path: PathBuf,
    holder: Child,
    _mount_point: TempDir,
}

impl Disk {
    /// If there can be none, that is said past the test harness, and is an error in CI.
    pub fn mount() -> Option<Self> {
        let disk = Self::try_mount();
        if disk.is_none() {
            let problem = "it needs Linux, and either root or unprivileged user namespaces";
            assert!(env::var_os("CI").is_none(), "the full disk cannot be tested: {problem}");
            let _ = writeln!(io::stderr(), "\n*** SKIPPED the full disk: {problem} ***");
        }
        disk
    }

    fn try_mount() -> Option<Self> {
        let mount_point = tempfile::tempdir_in("/tmp").unwrap();
        let mut command = Command::new("unshare");
        command.args((!geteuid().is_root()).then_some("--map-root-user")).args(["--mount", "--propagation", "private"]);
        command.args(["sh", "-c", HOLDER, "sh"]).arg(mount_point.path());
        let holder = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().ok()?;
        let path = format!("/proc/{}/root{}", holder.id(), mount_point.path().display()).into();
        let mut disk = Self { path, holder, _mount_point: mount_point };
        BufReader::new(disk.holder.stdout.take()?).lines().next().map(|_| disk)
    }

    pub fn fill(&self) {
        let error = io::copy(&mut io::repeat(0), &mut File::create(self.path.join("ballast")).unwrap()).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::StorageFull);
    }

    pub fn make_room(&self) {
        fs::remove_file(self.path.join("ballast")).unwrap();
    }
}

impl Drop for Disk {
    fn drop(&mut self) {
        // Waiting closes its input first.
        let _ = self.holder.wait();
    }
}
