//! Test data made by other projects. It is never copied into the repository, but read from `shared/` beside it.

use std::{
    env,
    io::{self, Write},
    path::{Path, PathBuf},
    thread,
};

/// The folder at this path under `shared/`, such as `vectors/ipni`.
///
/// If it is missing, this says on stderr that the calling test was skipped and returns none.
///
/// # Panics
///
/// If the folder is missing and `CI` is set, since a skipped test must not pass for a green one there.
pub fn folder(path: &str) -> Option<PathBuf> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared").join(path);
    if folder.is_dir() {
        return Some(folder);
    }
    let problem = format!("the test data in {} is missing", folder.display());
    assert!(env::var_os("CI").is_none(), "{problem}");
    // The test harness would swallow `eprintln!`.
    let _ = writeln!(io::stderr(), "\n*** SKIPPED {}: {problem} ***", thread::current().name().unwrap_or("a test"));
    None
}
