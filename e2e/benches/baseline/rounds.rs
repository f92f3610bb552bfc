//! Repeats a measurement, on Waypost alone or also on the peer that `STORETHEINDEX` names, and prints its table.

use std::time::SystemTime;

use crate::{
    footprint::Footprint,
    router::{Peer, Router, Storetheindex},
    start,
    table::{self, Figure},
};

/// A router that has not seen the workload.
pub struct Subject<'a> {
    pub router: &'a Router,
    pub footprint: Footprint,
    pub is_waypost: bool,
}

pub async fn alone(title: &str, rounds: usize, measure: impl AsyncFn() -> Vec<Figure>) {
    let mut ours = Vec::new();
    for _ in 0..rounds {
        ours.push(measure().await);
    }
    table::print(title, &ours, &[]);
}

/// Each round's workload is prepared under a new name, as a peer that was already running must not have seen its keys.
pub async fn beside_peer<W>(
    title: &str,
    rounds: usize,
    prepare: impl AsyncFn(String) -> W,
    measure: impl AsyncFn(&W, Subject<'_>) -> Vec<Figure>,
) {
    let (peer, mut ours, mut theirs) = (Peer::named(), Vec::new(), Vec::new());
    for round in 1..=rounds {
        let workload = prepare(SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis().to_string()).await;
        let on = async |router: &Router, footprint, is_waypost| {
            measure(&workload, Subject { router, footprint, is_waypost }).await
        };
        let mut waypost = start().await;
        ours.push(on(&Router::of(&waypost), Footprint::of(&mut waypost), true).await);
        drop(waypost);
        match &peer {
            Some(Peer::Running(router)) => theirs.push(on(router, Footprint::unseen(), false).await),
            Some(Peer::Runnable(binary)) => {
                let peer = Storetheindex::start(binary).await;
                theirs.push(on(&peer.router, Footprint::new(peer.program.pid(), peer.folder.path()), false).await);
            }
            None => {}
        }
        if round < rounds {
            eprintln!("{title}: round {round} of {rounds} is done");
        }
    }
    table::print(title, &ours, &theirs);
}
