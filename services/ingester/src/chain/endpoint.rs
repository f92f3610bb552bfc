//! Where one address of a publisher keeps its chain.

use bytes::Bytes;
use url::Url;
use waypost_formats::{Cid, address::Address};
use waypost_outbound::{Client, FetchError, Request};

/// After inflating.
const MAX_BLOCK_BYTES: usize = 8 << 20;
/// For a signed head or a discovery document. A head with the largest RSA key is under 4 KiB.
const MAX_DOCUMENT_BYTES: usize = 64 << 10;

const PROTOCOL: &str = "/ipni/v1/ad";

/// What a block is expected to be. Curio looks it up by this.
#[derive(Clone, Copy)]
pub(super) enum Schema {
    Advertisement,
    Entries,
}

#[derive(Clone)]
pub(super) struct Endpoint {
    pub(super) address: String,
    base: Url,
    /// The path of the folder that holds the head and the blocks.
    folder: String,
}

impl Endpoint {
    /// `None` unless it is an HTTP address. Today's layout is assumed until the head is found elsewhere.
    pub(super) fn new(address: &str) -> Option<Self> {
        let base = Address::parse(address).ok()?.http_url()?;
        let folder = format!("{}{PROTOCOL}", base.path().trim_end_matches('/'));
        Some(Self { address: address.to_owned(), base, folder })
    }

    /// One endpoint has several spellings.
    pub(super) fn is_same_as(&self, other: &Self) -> bool {
        self.base == other.base
    }

    /// Fetches the signed head, and settles on the layout in which it was found: today's, that of 2022, or one that
    /// the host names in its libp2p discovery document.
    pub(super) async fn head(&mut self, client: &Client) -> Result<Bytes, FetchError> {
        let is_absent = |reply: &Result<_, _>| matches!(reply, Err(FetchError::Status(403 | 404)));
        let today = self.head_in(client, &self.folder).await;
        if !is_absent(&today) {
            return today;
        }
        let mut folder = self.base.path().to_owned();
        let mut reply = self.head_in(client, &folder).await;
        if is_absent(&reply) {
            let Some(discovered) = self.discover(client).await else { return today };
            reply = self.head_in(client, &discovered).await;
            folder = discovered;
        }
        self.folder = folder;
        reply
    }

    pub(super) async fn block(&self, client: &Client, cid: &Cid, schema: Schema) -> Result<Bytes, FetchError> {
        let mut request = Request::new(self.url(&self.folder, &cid.to_string()), MAX_BLOCK_BYTES);
        let schema = match schema {
            Schema::Advertisement => "Advertisement",
            Schema::Entries => "EntryChunk",
        };
        request.headers.push(("ipni-cid-schema-type", schema));
        Ok(client.get(request).await?.body)
    }

    async fn head_in(&self, client: &Client, folder: &str) -> Result<Bytes, FetchError> {
        Ok(client.get(Request::new(self.url(folder, "head"), MAX_DOCUMENT_BYTES)).await?.body)
    }

    async fn discover(&self, client: &Client) -> Option<String> {
        let mut request = Request::new(self.url("/.well-known/libp2p", "protocols"), MAX_DOCUMENT_BYTES);
        request.headers.push(("accept", "application/json"));
        let protocols: serde_json::Value = serde_json::from_slice(&client.get(request).await.ok()?.body).ok()?;
        Some(protocols[PROTOCOL]["path"].as_str()?.to_owned())
    }

    fn url(&self, folder: &str, name: &str) -> Url {
        let mut url = self.base.clone();
        url.set_path(&format!("{}/{name}", folder.trim_end_matches('/')));
        url
    }
}
