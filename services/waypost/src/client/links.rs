//! What the commands that take a link share.

use std::net::{Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;
use serde_json::Value;
use waypost_formats::{
    Cid,
    hinted_uri::{Hint, HintedUri},
    network::Networks,
};

use super::{Connection, find, note};

/// A client that reaches any address. The user chose the host, so it may be on their own network.
pub fn client(config: &waypost_outbound::Config) -> anyhow::Result<waypost_outbound::Client> {
    let anywhere = [Ipv4Addr::UNSPECIFIED.into(), Ipv6Addr::UNSPECIFIED.into()].map(|ip| IpNet::new_assert(ip, 0));
    Ok(waypost_outbound::Client::new(config, Networks::new(anywhere.into()))?)
}

pub fn report_ignored(uri: &HintedUri) {
    for ignored in &uri.ignored {
        note(&format!("ignored the hint \"{}\": {}", ignored.value, ignored.reason));
    }
}

/// A hint for each provider that the router knows, best first.
pub async fn discover(connection: &Connection, cid: Cid) -> anyhow::Result<Vec<Hint>> {
    let text = |value: &Value| value.as_str().map(str::to_owned);
    let list = |value: &Value| value.as_array().into_iter().flatten().filter_map(text).collect();
    let records = find::providers(connection, cid).await?;
    let records = records.iter().filter_map(|it| Some((text(&it["ID"])?, list(&it["Addrs"]), list(&it["Protocols"]))));
    Ok(waypost_retrieval::best_hints(records))
}
