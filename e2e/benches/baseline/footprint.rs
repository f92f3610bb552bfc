//! Memory and disk, as Linux reports them.

use std::{fs, os::unix::fs::MetadataExt, path::Path};

/// Allocated bytes under `folder`, write-ahead logs aside.
pub fn disk_bytes(folder: &Path) -> u64 {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten().filter(|entry| !is_log(&entry.path()));
    let size = |entry: fs::DirEntry| {
        let metadata = entry.metadata().ok()?;
        Some(if metadata.is_dir() { disk_bytes(&entry.path()) } else { metadata.blocks() * 512 })
    };
    entries.filter_map(size).sum()
}

/// Those of Postgres, and of Pebble.
fn is_log(path: &Path) -> bool {
    path.ends_with("pg_wal") || path.extension().is_some_and(|extension| extension == "log")
}

pub fn proportional_mib(pid: u32) -> u64 {
    kib(&format!("/proc/{pid}/smaps_rollup"), "Pss:").unwrap() / 1_024
}

pub fn peak_resident_mib(pid: u32) -> u64 {
    kib(&format!("/proc/{pid}/status"), "VmHWM:").unwrap() / 1_024
}

/// The proportional set size of all processes that work inside `data_dir`.
pub fn postgres_mib(data_dir: &Path) -> u64 {
    let processes = fs::read_dir("/proc").unwrap().flatten().map(|entry| entry.path());
    let postgres =
        processes.filter(|process| fs::read_link(process.join("cwd")).is_ok_and(|at| at.starts_with(data_dir)));
    postgres.filter_map(|process| kib(&format!("{}/smaps_rollup", process.display()), "Pss:")).sum::<u64>() / 1_024
}

fn kib(file: &str, label: &str) -> Option<u64> {
    let text = fs::read_to_string(file).ok()?;
    text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}
