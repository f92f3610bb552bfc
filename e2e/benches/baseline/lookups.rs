//! Lookup load from wrk.

use std::{fmt, fs};

use tokio::process::Command;
use waypost_testkit::{chain::Multihash, raw_cid};

use crate::router::Router;

const SCRIPT: &str = include_str!("lookups.lua");
/// More than are asked for in one run, so that no key is asked for twice.
pub const KEYS: usize = 1_000_000;

pub struct Load<'a> {
    pub route: &'static str,
    pub keys: &'a [Multihash],
    pub connections: usize,
    /// Whether every reply is to be 200. Otherwise none is.
    pub succeeds: bool,
}

#[derive(Clone, Copy)]
pub struct Rate {
    pub per_second: f64,
    pub p99_ms: f64,
}

impl<'a> Load<'a> {
    pub fn hits(keys: &'a [Multihash]) -> Self {
        Self { route: "/cid", keys, connections: 64, succeeds: true }
    }

    /// Asks for each key in turn for ten seconds. Any unexpected reply fails the benchmark.
    pub async fn on(&self, router: &Router) -> Rate {
        self.prepare(router).await
    }

    /// The same, with the keys written out first.
    pub fn prepare(&self, router: &Router) -> impl Future<Output = Rate> + use<> {
        let (folder, succeeds) = (tempfile::tempdir().unwrap(), self.succeeds);
        let (script, paths) = (folder.path().join("lookups.lua"), folder.path().join("paths"));
        fs::write(&script, SCRIPT).unwrap();
        fs::write(&paths, String::from_iter(self.keys.iter().map(|key| format!("{}/{}\n", self.route, raw_cid(key)))))
            .unwrap();
        let mut wrk = Command::new("wrk");
        wrk.args(["-t1", "-d10s", "--timeout", "10s", &format!("-c{}", self.connections), "-s"]);
        wrk.arg(script).arg(&router.public).arg("--").arg(paths);

        async move {
            let output = String::from_utf8(wrk.output().await.expect("the benchmark needs wrk").stdout).unwrap();
            drop(folder);
            let figures =
                Vec::from_iter(output.lines().last().unwrap().split(' ').map(|word| word.parse::<f64>().unwrap()));
            let [requests, seconds, p99_ms, refused, broken] = figures[..] else { panic!("wrk printed {output}") };
            assert_eq!((refused, broken), (if succeeds { 0.0 } else { requests }, 0.0), "{output}");
            Rate { per_second: requests / seconds, p99_ms }
        }
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:.0}/s, p99 {:.1} ms", self.per_second, self.p99_ms)
    }
}
