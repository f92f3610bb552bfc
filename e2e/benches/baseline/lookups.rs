//! Lookup load from wrk.

use std::{fs, process::Command};

use waypost_e2e::Waypost;
use waypost_testkit::{chain::Multihash, raw_cid};

const SCRIPT: &str = include_str!("lookups.lua");

/// Asks for each key in turn for ten seconds, and describes the rate. Any unexpected reply fails the benchmark.
pub fn measure(waypost: &Waypost, keys: &[Multihash], connections: usize, are_known: bool) -> String {
    let folder = tempfile::tempdir().unwrap();
    let (script, paths) = (folder.path().join("lookups.lua"), folder.path().join("paths"));
    fs::write(&script, SCRIPT).unwrap();
    fs::write(&paths, keys.iter().map(|key| format!("/cid/{}\n", raw_cid(key))).collect::<String>()).unwrap();

    let mut wrk = Command::new("wrk");
    wrk.args(["-t1", "-d10s", &format!("-c{connections}"), "-s"]).arg(script).arg(waypost.url("")).arg("--").arg(paths);
    let output = String::from_utf8(wrk.output().expect("the benchmark needs wrk").stdout).unwrap();
    let figures: Vec<f64> = output.lines().last().unwrap().split(' ').map(|word| word.parse().unwrap()).collect();
    let [requests, seconds, p99_ms, refused, broken] = figures[..] else { panic!("wrk printed {output}") };

    assert_eq!((refused, broken), (if are_known { 0.0 } else { requests }, 0.0), "{output}");
    format!("{:.0}/s, p99 {p99_ms:.1} ms", requests / seconds)
}
