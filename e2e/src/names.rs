//! Requests to the two name routes.

use crate::{Reply, Waypost};

/// A name route.
#[derive(Clone, Copy, Debug)]
pub enum NameRoute {
    Protobuf,
    Json,
}

impl NameRoute {
    /// The path of a name on it.
    pub fn path(self, name: &str) -> String {
        match self {
            Self::Protobuf => format!("/routing/v1/ipns/{name}"),
            Self::Json => format!("/naming/v1/records/{name}"),
        }
    }

    /// The `Content-Type` of its records.
    pub fn media_type(self) -> &'static str {
        match self {
            Self::Protobuf => "application/vnd.ipfs.ipns-record",
            Self::Json => "application/json",
        }
    }

    /// Sends a record to the edge at `server`.
    pub async fn put(self, client: &reqwest::Client, server: &str, name: &str, record: Vec<u8>) -> Reply {
        let request = client.put(format!("{server}{}", self.path(name)));
        Reply::to(request.header("content-type", self.media_type()).body(record)).await
    }
}

impl Waypost {
    /// Sends any bytes as a name's record.
    pub async fn put_name(&self, route: NameRoute, name: &str, record: Vec<u8>) -> Reply {
        route.put(&self.client, &self.url(""), name, record).await
    }

    /// The record that is served now, or none for a miss.
    pub async fn name_record(&self, route: NameRoute, name: &str) -> Option<Vec<u8>> {
        let response = self.client.get(self.url(&route.path(name))).send().await.unwrap();
        let is_hit = response.headers()["content-type"] == route.media_type();
        assert_eq!(response.status(), if is_hit || matches!(route, NameRoute::Protobuf) { 200 } else { 404 });
        is_hit.then_some(response.bytes().await.unwrap().into())
    }
}
