//! The commands on the README's first screen, as they are written there, on the default ports.

use std::{env, fs, os::unix::fs::PermissionsExt, path::Path};

use waypost_e2e::{Program, Signal, Waypost, binary, repository};

use crate::output_of;

#[tokio::test(flavor = "multi_thread")]
async fn the_quick_start_works_as_written() {
    let readme = fs::read_to_string(repository().join("README.md")).unwrap();
    let blocks = readme.split("```sh\n").skip(1).filter_map(|rest| rest.split("```").next());
    let [run, provide, fetch] = Vec::from_iter(blocks.take(3)).try_into().unwrap();
    assert!(run.starts_with("make run") && provide.contains("waypost provide") && fetch.starts_with("waypost fetch"));

    let home = tempfile::tempdir().unwrap();
    // Under root, Postgres runs as another user.
    fs::set_permissions(&home, fs::Permissions::from_mode(0o755)).unwrap();
    let terminal = |commands: &str, folder: &Path| {
        let mut shell = Program::command("sh");
        shell.arg("-ec").arg(commands).current_dir(folder);
        std::os::unix::process::CommandExt::process_group(&mut shell, 0);
        for inherited in ["XDG_DATA_HOME", "CARGO_HOME", "MAKEFLAGS", "ARGS", "BINDIR"] {
            shell.env_remove(inherited);
        }
        shell.env("HOME", home.path());
        shell.env("PATH", format!("{}/.cargo/bin:{}", home.path().display(), env::var("PATH").unwrap()));
        // The build that this test is part of stands in for the release build.
        shell.env("CARGO", "true").env("PROFILE", "dev").env("CARGO_TARGET_DIR", binary().ancestors().nth(2).unwrap());
        shell
    };

    let mut router = Terminal(Program::spawn("make run", terminal(run, &repository())));
    router.0.printed("is ready").await;
    let mut provider = Terminal(Program::spawn("provide", terminal(provide, home.path())));
    provider.0.printed("Serving at").await;
    assert_eq!(output_of(terminal(fetch, home.path())).await, "hello world\n");

    drop(router);
    assert!(Waypost::await_postgres_exit(&home.path().join(".local/share/waypost")));
}

/// Closing it ends its whole process group.
struct Terminal(Program);

impl Drop for Terminal {
    fn drop(&mut self) {
        let group = rustix::process::Pid::from_raw(self.0.pid().try_into().unwrap()).unwrap();
        let _ = rustix::process::kill_process_group(group, Signal::TERM);
    }
}
