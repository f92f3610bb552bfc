//! Someone with a home folder who runs the client commands.

use std::{
    fs,
    path::{Path, PathBuf},
    process::{Command, Output},
};

use tempfile::TempDir;

use crate::{PATIENCE, Program, Waypost, binary};

/// Commands run in the home folder, and talk to one router.
pub struct User {
    home: TempDir,
    server: String,
    ingest: String,
}

impl User {
    /// A newcomer to this router.
    pub fn of(waypost: &Waypost) -> Self {
        Self { home: tempfile::tempdir().unwrap(), server: waypost.url(""), ingest: waypost.ingest_url("") }
    }

    /// A path in the home folder.
    pub fn path(&self, name: &str) -> PathBuf {
        self.home.path().join(name)
    }

    /// Writes a file, and the folders above it.
    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), contents).unwrap();
    }

    /// `waypost` with these arguments.
    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Program::command(binary());
        command.args(arguments).current_dir(&self.home).env("HOME", self.home.path()).env_remove("XDG_DATA_HOME");
        command.env("WAYPOST_SERVER", &self.server);
        if !arguments.contains(&"--out") {
            command.env("WAYPOST_ANNOUNCE_URL", &self.ingest);
        }
        command
    }

    /// Runs a command that must succeed, and returns its standard output, trimmed.
    pub async fn run(&self, arguments: &[&str]) -> String {
        let output = self.output(arguments).await;
        assert!(output.status.success(), "{arguments:?}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8_lossy(&output.stdout).trim().into()
    }

    /// Runs a command that must fail, and checks what it says.
    pub async fn is_refused(&self, arguments: &[&str], reason: &str) {
        let output = self.output(arguments).await;
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(1) && said.contains(reason), "{arguments:?}: {said}");
    }

    /// Starts `waypost provide`, and returns it with the link that it printed and that link's CID.
    pub async fn provide(&self, path: &str) -> (Program, String, String) {
        let mut program = Program::spawn("waypost provide", self.command(&["provide", path]));
        let rest = program.printed("ipfs://").await;
        (program, format!("ipfs://{rest}"), Self::cid_of(&rest))
    }

    /// The CID of an `ipfs://` link.
    pub fn cid_of(link: &str) -> String {
        link.trim_start_matches("ipfs://").split('?').next().unwrap().into()
    }

    /// Checks that two files or folders are alike, apart from hidden files.
    pub fn assert_same(&self, original: impl AsRef<Path>, copy: impl AsRef<Path>) {
        let mut diff = Command::new("diff");
        diff.args(["-rq", "--exclude=.*"]).args([original.as_ref(), copy.as_ref()]).current_dir(&self.home);
        let output = diff.output().unwrap();
        assert!(output.status.success(), "{output:?}");
    }

    async fn output(&self, arguments: &[&str]) -> Output {
        let mut command = tokio::process::Command::from(self.command(arguments));
        tokio::time::timeout(PATIENCE, command.kill_on_drop(true).output()).await.expect("it ends in time").unwrap()
    }
}

/// Bytes in which no two chunks are alike.
pub fn varied_bytes(length: usize) -> Vec<u8> {
    let mut bytes = vec![b'.'; length];
    for (number, page) in bytes.as_chunks_mut::<4096>().0.iter_mut().enumerate() {
        page[..8].copy_from_slice(format!("{number:8}").as_bytes());
    }
    bytes
}
