//! Test data made by other projects. It is never copied into the repository, but read from `shared/` beside it.

use std::{
    env,
    io::{self, Write},
    path::PathBuf,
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
    // Read at run time, since a cached build may have been made in another checkout.
    let package = PathBuf::from(env::var_os("CARGO_MANIFEST_DIR").expect("run this through cargo"));
    let repository = package.ancestors().find(|folder| folder.join("Cargo.lock").exists()).expect("a checkout");
    let folder = repository.join("../shared").join(path);
    if folder.is_dir() {
        return Some(folder);
    }
    let problem = format!("the test data in {} is missing", folder.display());
    assert!(env::var_os("CI").is_none(), "{problem}");
    // The test harness would swallow `eprintln!`.
    let _ = writeln!(io::stderr(), "\n*** SKIPPED {}: {problem} ***", thread::current().name().unwrap_or("a test"));
    None
}
