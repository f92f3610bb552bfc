//! A publisher that is reached over plain HTTP.

use std::time::Duration;

use bytes::Bytes;
use url::Url;
use waypost_formats::Cid;
use waypost_outbound::{Client, FetchError, Request};

use super::protocol::{ACCEPT_JSON, MAX_DOCUMENT_BYTES, PROTOCOL, Schema, folder_in};
use crate::chain::budget::MAX_BLOCK_BYTES;

#[derive(Clone)]
pub(super) struct WebEndpoint {
    pub(super) base: Url,
    /// The path of the folder that holds the head and the blocks.
    folder: String,
}

impl WebEndpoint {
    /// Today's layout is assumed until the head is found elsewhere.
    pub(super) fn new(base: Url) -> Self {
        Self { folder: format!("{}{PROTOCOL}", base.path().trim_end_matches('/')), base }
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

    pub(super) async fn block<Granted: Future<Output = ()>>(
        &self,
        client: &Client,
        cid: &Cid,
        schema: Schema,
        patience: Duration,
        room: impl Fn(usize) -> Granted,
    ) -> Result<Bytes, FetchError> {
        let mut request = Request::new(self.url(&self.folder, &cid.to_string()), MAX_BLOCK_BYTES);
        request.headers.push(schema.header());
        request.patience = Some(patience);
        Ok(client.get_within(request, room).await?.body)
    }

    async fn head_in(&self, client: &Client, folder: &str) -> Result<Bytes, FetchError> {
        Ok(client.get(Request::new(self.url(folder, "head"), MAX_DOCUMENT_BYTES)).await?.body)
    }

    async fn discover(&self, client: &Client) -> Option<String> {
        let mut request = Request::new(self.url("/.well-known/libp2p", "protocols"), MAX_DOCUMENT_BYTES);
        request.headers.push(ACCEPT_JSON);
        folder_in(&client.get(request).await.ok()?.body)
    }

    fn url(&self, folder: &str, name: &str) -> Url {
        let mut url = self.base.clone();
        url.set_path(&format!("{}/{name}", folder.trim_end_matches('/')));
        url
    }
}
