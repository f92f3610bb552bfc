//! Sends accepted names on, in the background.

use std::{sync::Arc, time::Duration};

use tokio::{
    sync::Semaphore,
    time::{sleep, timeout},
};
use waypost_formats::name::{Form, Name, Record};

use super::{Failed, Hops, Way, dht};

/// Each try comes this long after the one before.
const PAUSE_SECONDS: [u64; 8] = [0, 1, 2, 5, 15, 60, 240, 600];
/// For each destination, so that a dead one holds up no other.
const MAX_WAITING: usize = 4_096;

pub(crate) struct Forwarder {
    destinations: Vec<(Way, Arc<Semaphore>)>,
    patience: Duration,
}

impl Forwarder {
    pub(super) fn new(ways: Vec<Way>, patience: Duration) -> Self {
        Self {
            destinations: ways.into_iter().map(|way| (way, Arc::new(Semaphore::new(MAX_WAITING)))).collect(),
            patience,
        }
    }

    pub(crate) fn is_on(&self) -> bool {
        !self.destinations.is_empty()
    }

    /// Every router takes the protobuf form, so a JSON record's twin goes in its place.
    pub(crate) fn send(&self, form: Form, name: Name, bytes: &[u8], hops: &Hops) {
        let Ok(mut record) = Record::parse(form, bytes) else { return };
        let record = record.twin.take().map_or(record, |twin| *twin);
        for (way, room) in &self.destinations {
            let Ok(place) = Arc::clone(room).try_acquire_owned() else {
                tracing::warn!(to = way.name(), %name, "a name was not forwarded, since too many are waiting");
                continue;
            };
            let delivery =
                Delivery { way: way.clone(), name, form: record.form, bytes: record.bytes.clone(), hops: hops.clone() };
            let patience = self.patience;
            tokio::spawn(async move {
                delivery.persist(patience).await;
                drop(place);
            });
        }
    }
}

struct Delivery {
    way: Way,
    name: Name,
    form: Form,
    bytes: Vec<u8>,
    hops: Hops,
}

impl Delivery {
    async fn persist(self, patience: Duration) {
        let mut cause = String::new();
        for pause in PAUSE_SECONDS.map(Duration::from_secs) {
            sleep(pause).await;
            match timeout(patience, self.attempt()).await.unwrap_or_else(|late| Err(late.into())) {
                Ok(()) => return,
                Err(failed) => cause = failed.0,
            }
        }
        tracing::warn!(to = self.way.name(), name = %self.name, cause, "a name could not be forwarded");
    }

    async fn attempt(&self) -> Result<(), Failed> {
        match (&self.way, self.form) {
            (Way::Upstream(upstream), form) => {
                upstream.put_name(form, &self.name, self.bytes.clone(), &self.hops).await
            }
            (Way::Dht(p2p), Form::Protobuf) => dht::put_name(p2p.clone(), &self.name, self.bytes.clone()).await,
            (Way::Dht(_), Form::Json) => Ok(()),
        }
    }
}
