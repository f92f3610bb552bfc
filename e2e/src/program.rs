//! A child process that a test can stop, kill and start again.

use std::{
    env,
    ffi::OsStr,
    fs::{self, File},
    process::{Child, Command, ExitStatus, Stdio},
};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::NamedTempFile;

use crate::poll_until;

const LOG_LINES_SHOWN: usize = 60;

/// Killed when dropped. If the test is failing by then, the end of its output is printed.
pub struct Program {
    name: String,
    command: Command,
    log: NamedTempFile,
    child: Option<Child>,
}

impl Program {
    /// A command that inherits no setting of Waypost's, of telemetry or of a proxy.
    pub fn command(program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        for (name, _) in env::vars_os() {
            let upper = name.to_string_lossy().to_uppercase();
            if upper.starts_with("WAYPOST_") || upper.starts_with("OTEL_") || upper.ends_with("_PROXY") {
                command.env_remove(name);
            }
        }
        // Otherwise a router without --data-dir would keep its cache in the home folder of whoever runs the tests.
        command.env("XDG_DATA_HOME", waypost_testkit::scratch_folder());
        command
    }

    /// Starts `command`, keeping its output. `name` labels that output.
    pub fn spawn(name: &str, mut command: Command) -> Self {
        let log = NamedTempFile::new().unwrap();
        let output = File::options().append(true).open(&log).unwrap();
        command.stdin(Stdio::null()).stdout(output.try_clone().unwrap()).stderr(output);
        let mut program = Self { name: name.into(), command, log, child: None };
        program.start();
        program
    }

    /// Starts it again with the same command, unless it is running.
    pub fn start(&mut self) {
        if !self.is_running() {
            self.child = Some(self.command.spawn().unwrap_or_else(|error| panic!("cannot run {}: {error}", self.name)));
        }
    }

    /// Whether it has yet to exit.
    pub fn is_running(&mut self) -> bool {
        self.child.as_mut().is_some_and(|child| child.try_wait().unwrap().is_none())
    }

    /// The process ID of its latest run.
    pub fn pid(&self) -> u32 {
        self.child.as_ref().unwrap().id()
    }

    /// Sends a signal, if it is running.
    pub fn signal(&mut self, signal: Signal) {
        if self.is_running() {
            kill_process(Pid::from_child(self.child.as_ref().unwrap()), signal).unwrap();
        }
    }

    /// `kill -9`.
    pub fn kill(&mut self) {
        if let Some(child) = &mut self.child {
            let _ = child.kill();
            let _ = child.wait();
        }
    }

    /// Waits for it to end.
    pub async fn exit(&mut self) -> ExitStatus {
        let child = self.child.as_mut().unwrap();
        poll_until(&format!("{} to exit", self.name), async || child.try_wait().unwrap(), Option::is_some)
            .await
            .unwrap()
    }

    /// All that its runs have printed.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log).unwrap()).into()
    }

    /// Waits until it prints a line with `text`, and returns the rest of the latest such line.
    pub async fn printed(&mut self, text: &str) -> String {
        let rest_of_line = async || {
            let running = self.is_running();
            let rest = self.log().rsplit_once(text).and_then(|(_, rest)| Some(rest.split_once('\n')?.0.trim().into()));
            assert!(running || rest.is_some(), "{} exited without printing {text:?}", self.name);
            rest
        };
        poll_until(text, rest_of_line, Option::is_some).await.unwrap()
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<_> = log.lines().collect();
            eprintln!("--- {} ---\n{}", self.name, lines[lines.len().saturating_sub(LOG_LINES_SHOWN)..].join("\n"));
        }
    }
}
