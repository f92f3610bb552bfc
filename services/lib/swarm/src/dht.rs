//! The client's side of the Amino DHT: find the servers nearest to a key, then ask each of them.

mod message;

use std::{num::NonZeroUsize, time::Duration};

use futures::{
    AsyncWriteExt, StreamExt,
    stream::{self, BoxStream, FuturesUnordered},
};
use libp2p::StreamProtocol;
pub use message::{Entry, Kind, Message, Record};
use tokio::time::timeout;
use waypost_formats::PeerId;

use crate::{Error, Host, Peer};

/// The protocol of the public DHT.
pub const AMINO: &str = "/ipfs/kad/1.0.0";
/// What the key of an IPNS record starts with. The binary peer ID follows.
pub const NAME_PREFIX: &[u8] = b"/ipns/";

pub(crate) const MAX_REPLY_BYTES: usize = 1 << 20;
pub(crate) const PARALLELISM: NonZeroUsize = NonZeroUsize::new(10).unwrap();
const REQUEST_PATIENCE: Duration = Duration::from_secs(5);
const NOBODY: Error = Error::Connection("no DHT server answered; check the bootstrap peers and the DHT's protocol");

/// Reads the name of a DHT's protocol.
pub fn protocol(text: &str) -> Result<StreamProtocol, &'static str> {
    StreamProtocol::try_from_owned(text.trim().into()).map_err(|_| "expected a name such as /ipfs/lan/kad/1.0.0")
}

/// A host that has joined a DHT.
#[derive(Clone)]
pub struct Client {
    host: Host,
    protocol: StreamProtocol,
}

impl Client {
    /// `protocol` must be the one in the host's options.
    pub fn new(host: Host, protocol: StreamProtocol) -> Self {
        Self { host, protocol }
    }

    /// The live servers nearest to `key`, nearest first. None at all is an error.
    pub async fn closest(&self, key: &[u8]) -> Result<Vec<Peer>, Error> {
        Some(self.host.walk(key).await?).filter(|servers| !servers.is_empty()).ok_or(NOBODY)
    }

    /// Each server's list of providers, as it arrives.
    pub fn providers(&self, multihash: &[u8]) -> BoxStream<'static, Result<Vec<Peer>, Error>> {
        let peers = |reply: Message| reply.providers.iter().filter_map(Entry::peer).collect();
        self.ask_closest(vec![Message::new(Kind::GetProviders, multihash)]).map(move |reply| reply.map(peers)).boxed()
    }

    /// A peer's addresses, by the word of the first server that has some.
    pub async fn find_peer(&self, id: PeerId) -> Result<Option<Peer>, Error> {
        let mut replies = self.ask_closest(vec![Message::new(Kind::FindNode, &id.to_bytes())]);
        let is_it = |peer: &Peer| peer.id == id && !peer.addresses.is_empty();
        while let Some(reply) = replies.next().await {
            if let Some(peer) = reply?.closer.iter().filter_map(Entry::peer).find(is_it) {
                return Ok(Some(peer));
            }
        }
        Ok(self.host.closest_known(&id.to_bytes(), self.host.id()).await.into_iter().find(is_it))
    }

    /// Each server's value for `key`, unverified.
    pub fn values(&self, key: &[u8]) -> BoxStream<'static, Result<Option<Vec<u8>>, Error>> {
        let value = |reply: Message| reply.record.map(|record| record.value);
        self.ask_closest(vec![Message::new(Kind::GetValue, key)]).map(move |reply| reply.map(value)).boxed()
    }

    /// Returns how many servers took the value.
    pub async fn put_value(&self, key: &[u8], value: Vec<u8>) -> Result<usize, Error> {
        let record = Some(Record { key: key.to_vec(), value });
        count(self.ask_closest(vec![Message { record, ..Message::new(Kind::PutValue, key) }]), |_| true).await
    }

    /// Names this host as a provider at the addresses of `own`. Returns how many servers then list it.
    pub async fn provide(&self, multihash: &[u8], own: &Peer) -> Result<usize, Error> {
        let add = Message { providers: vec![Entry::of(own)], ..Message::new(Kind::AddProvider, multihash) };
        // ADD_PROVIDER gets no reply, so a question follows it on the same stream.
        let replies = self.ask_closest(vec![add, Message::new(Kind::GetProviders, multihash)]);
        count(replies, |reply| reply.providers.iter().filter_map(Entry::peer).any(|peer| peer.id == own.id)).await
    }

    /// Sends the messages to each of the nearest servers, and yields their replies. An error means that none gave one.
    fn ask_closest(&self, messages: Vec<Message>) -> BoxStream<'static, Result<Message, Error>> {
        let client = self.clone();
        let replies = async move {
            let key = messages.first().map_or(&[][..], |message| &message.key);
            let servers = match client.closest(key).await {
                Ok(servers) => servers,
                Err(error) => return stream::iter([Err(error)]).boxed(),
            };
            let ask = |server| client.clone().ask(server, messages.clone());
            let mut replies = FuturesUnordered::from_iter(servers.into_iter().map(ask)).filter_map(std::future::ready);
            let first = replies.next().await.ok_or(NOBODY);
            stream::iter([first]).chain(replies.map(Ok)).boxed()
        };
        stream::once(replies).flatten().boxed()
    }

    async fn ask(self, server: Peer, messages: Vec<Message>) -> Option<Message> {
        let exchange = async {
            let mut stream = self.host.open(&server, [self.protocol]).await?;
            for message in messages {
                message.write(&mut stream).await?;
            }
            let reply = Message::read(&mut stream, MAX_REPLY_BYTES).await;
            let _ = stream.close().await;
            reply
        };
        timeout(REQUEST_PATIENCE, exchange).await.ok()?.ok()?
    }
}

async fn count(
    mut replies: BoxStream<'static, Result<Message, Error>>,
    is_counted: impl Fn(&Message) -> bool,
) -> Result<usize, Error> {
    let mut count = 0;
    while let Some(reply) = replies.next().await {
        count += usize::from(is_counted(&reply?));
    }
    Ok(count)
}
