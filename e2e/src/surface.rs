//! What a build offers to its users, one promise to a line, so that builds can be compared.

mod flags;
mod grpc;
mod http;
mod kubernetes;
mod metrics;
mod outputs;
mod schema;

use std::{collections::BTreeSet, fs, path::Path, path::PathBuf};

pub use flags::flags;
pub use grpc::grpc;
pub use http::{json_fields, routes};
pub use kubernetes::{chart_values, crd_fields};
pub use metrics::{MeasuredRouter, instruments};
pub use outputs::command_outputs;

/// A later build may add lines, but must keep each.
pub type Surface = BTreeSet<String>;

/// Every file with this extension below `folder`, apart from tests.
fn files(folder: &Path, extension: &str) -> Vec<PathBuf> {
    let mut found = Vec::new();
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() && !path.ends_with("tests") && !path.ends_with("target") {
            found.extend(files(&path, extension));
        } else if path.extension().is_some_and(|actual| actual == extension) {
            found.push(path);
        }
    }
    found
}
