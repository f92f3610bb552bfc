//! A specimen in files, which a later release takes up as if they had been written a moment ago.

use std::{
    fs,
    path::Path,
    time::{Duration, UNIX_EPOCH},
};

use serde::{Deserialize, Serialize};
use waypost_testkit::TestDatabase;

use super::{Answers, Facts, Server, Specimen, dump, merge, server::StoredServer};
use crate::{Waypost, Wiring};

const DATABASE: &str = "database.sql.gz";
const ANSWERS: &str = "answers.json";
const MANIFEST: &str = "specimen.json";

#[derive(Serialize, Deserialize)]
struct Manifest {
    /// Unix seconds.
    frozen_at: u64,
    facts: Facts,
    servers: Vec<StoredServer>,
}

impl Specimen {
    /// Lets the binary under test write a specimen, kills it amid a merge and two syncs, and stores all in `folder`.
    pub async fn freeze(folder: &Path) {
        let (mut specimen, mut waypost) = Self::create(Waypost::builder(Wiring::Serve)).await;
        let pool = waypost.database().pool();
        merge::arm(&pool).await;
        specimen.write_runs(&waypost).await;
        merge::await_halfway(&pool).await;
        let answers = specimen.answers(&waypost).await;
        waypost.kill();
        merge::disarm(&pool).await;

        dump::write(waypost.database(), &folder.join(DATABASE)).await;
        let servers = specimen.servers.iter().map(Server::stored).collect();
        write_json(&folder.join(MANIFEST), &Manifest { frozen_at: unix_seconds(), facts: specimen.facts, servers });
        write_json(&folder.join(ANSWERS), &answers);
    }

    /// Starts the servers of a frozen specimen, and restores its database. No Waypost has seen that yet.
    pub async fn thaw(folder: &Path) -> (Self, TestDatabase, Answers) {
        let read = |name| fs::read_to_string(folder.join(name)).unwrap();
        let manifest: Manifest = serde_json::from_str(&read(MANIFEST)).unwrap();
        let (mut servers, mut moves) = (Vec::new(), Vec::new());
        for stored in manifest.servers {
            let (old_port, server) = (stored.port, Server::start(stored).await);
            moves.push((old_port, server.mock.port()));
            servers.push(server);
        }

        let shift = unix_seconds().checked_sub(manifest.frozen_at).expect("this machine's clock is behind the release");
        let shift = Duration::from_secs(shift);
        let database = dump::restore(with_ports(dump::read(&folder.join(DATABASE)), &moves), shift).await;
        let mut answers: Answers = serde_json::from_str(&with_ports(read(ANSWERS), &moves)).unwrap();
        answers.shift = shift;
        (Self::new(manifest.facts, servers), database, answers)
    }
}

/// The ports of that day may be anybody's now, so every address is pointed at the server's new one.
fn with_ports(mut text: String, moves: &[(u16, u16)]) -> String {
    // The mark keeps a new port from being taken for another server's old one.
    const MARK: &str = "\0";
    for (old, new) in moves {
        for host in ["127.0.0.1/tcp/", "127.0.0.1:"] {
            text = text.replace(&format!("{host}{old}"), &format!("{host}{MARK}{new}"));
        }
    }
    text.replace(MARK, "")
}

fn write_json(file: &Path, value: &impl Serialize) {
    fs::write(file, serde_json::to_string_pretty(value).unwrap() + "\n").unwrap();
}

fn unix_seconds() -> u64 {
    UNIX_EPOCH.elapsed().unwrap().as_secs()
}
