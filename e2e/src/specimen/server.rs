//! The publishers and hosts of a specimen, which can be stored and started again.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use waypost_testkit::{
    Chain, Fault, MockPublisher, Serving,
    chain::{Cid, Published, Store},
};

/// Larger blocks are entries that were applied long ago. Storing them would triple the size of a frozen specimen.
const LARGEST_STORED_BLOCK: usize = 16 << 10;

pub(super) struct Server {
    pub(super) mock: MockPublisher,
    stored: StoredServer,
}

/// Heads and blocks are DAG-JSON, so they are text.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct StoredServer {
    pub(super) port: u16,
    publisher: String,
    head: Option<(String, String)>,
    blocks: BTreeMap<String, String>,
    /// A block that is answered with 503, so that a sync stays under way.
    withheld: Option<String>,
    /// The answer to every request, for a host that is no publisher.
    only_answer: Option<String>,
}

impl Server {
    /// A web server that consents to being named by `peer`.
    pub(super) async fn consenting_to(peer: String) -> Self {
        Self::start(StoredServer { only_answer: Some(peer), ..StoredServer::default() }).await
    }

    /// Takes over a running publisher whose chain is complete.
    pub(super) fn adopt(mock: MockPublisher, chain: &Chain, published: &[Published], withheld: Option<Cid>) -> Self {
        let text = |bytes: &[u8]| str::from_utf8(bytes).unwrap().to_owned();
        let cids = published.iter().flat_map(|published| published.blocks.iter().chain([&published.cid]));
        let blocks = cids.filter_map(|cid| Some((cid.to_string(), text(&chain.store.get(cid)?))));
        let stored = StoredServer {
            port: mock.port(),
            publisher: chain.peer_id(),
            head: chain.store.head().map(|(cid, signed)| (cid.to_string(), text(&signed))),
            blocks: blocks.filter(|(_, block)| block.len() <= LARGEST_STORED_BLOCK).collect(),
            withheld: withheld.map(|cid| cid.to_string()),
            only_answer: None,
        };
        Self { mock, stored }
    }

    /// It listens on a new port.
    pub(super) async fn start(stored: StoredServer) -> Self {
        let store = Store::new(stored.publisher.clone());
        for (cid, block) in &stored.blocks {
            store.insert(cid.parse().unwrap(), block.clone());
        }
        if let Some((cid, signed)) = &stored.head {
            store.set_head(cid.parse().unwrap(), signed.clone());
        }
        let mock = MockPublisher::start_with(&store, Serving::default()).await;
        if let Some(cid) = &stored.withheld {
            mock.fail(cid.parse::<Cid>().unwrap(), Fault::Status(503));
        }
        if let Some(answer) = &stored.only_answer {
            mock.answer_all(Fault::Body(answer.clone().into()));
        }
        Self { stored: StoredServer { port: mock.port(), ..stored }, mock }
    }

    pub(super) fn stored(&self) -> StoredServer {
        self.stored.clone()
    }

    pub(super) fn stop_withholding(&self) {
        if self.stored.withheld.is_some() {
            self.mock.heal();
        }
    }
}
