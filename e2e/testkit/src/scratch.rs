//! A folder that lasts as long as the test process.

use std::{
    os::unix::process::CommandExt,
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    sync::LazyLock,
};

/// Statics are never dropped, so another process removes the folder, once this one has ended and Postgres with it.
const JANITOR: &str = r#"
read -r _
tries=0
while [ -e "$1/postgres/postmaster.pid" ] && [ $((tries += 1)) -lt 300 ]; do sleep 0.1; done
rm -rf "$1"
"#;

static SCRATCH: LazyLock<(PathBuf, Child)> = LazyLock::new(|| {
    let folder = tempfile::Builder::new().prefix("waypost-test-").tempdir_in("/tmp").unwrap().keep();
    let mut janitor = Command::new("/bin/sh");
    janitor.args(["-c", JANITOR, "janitor"]).arg(&folder).process_group(0);
    (folder, janitor.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap())
});

/// The data folder of the Postgres that tests share.
pub(crate) fn root() -> &'static Path {
    &SCRATCH.0
}

/// A folder that is deleted when the test process has ended.
pub fn scratch_folder() -> PathBuf {
    root().join("scratch")
}
