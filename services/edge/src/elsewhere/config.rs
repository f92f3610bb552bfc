//! Whom else the edge asks and tells.

use std::time::Duration;

use clap::builder::BoolishValueParser;
use url::Url;
use waypost_runtime::flags::duration;

/// Whom else the edge asks and tells.
#[derive(Clone, clap::Args)]
#[group(id = "elsewhere")]
#[command(next_help_heading = "Other routers")]
pub struct Config {
    /// A router whose /routing/v1 is asked too, for providers, peers and names. Repeatable
    #[arg(long, env = "WAYPOST_UPSTREAM", hide_env_values = true, value_name = "URL", value_delimiter = ',')]
    #[arg(value_parser = router_url)]
    pub upstream: Vec<Url>,

    /// Ask the DHT too, for providers, peers and names. It needs libp2p
    #[arg(long, env = "WAYPOST_DHT_LOOKUPS", value_parser = BoolishValueParser::new())]
    pub dht_lookups: bool,

    /// How long a lookup waits for upstream routers and the DHT
    #[arg(long, env = "WAYPOST_UPSTREAM_TIMEOUT", value_name = "DURATION", default_value = "12s", value_parser = duration)]
    pub upstream_timeout: Duration,

    /// Send each name that is published here on to the upstream routers, and to the DHT if libp2p is on
    #[arg(long, env = "WAYPOST_FORWARD_NAMES", value_parser = BoolishValueParser::new())]
    pub forward_names: bool,

    /// Pass announces that come over HTTP on to the gossip topic. It needs libp2p
    #[arg(long, env = "WAYPOST_RELAY_ANNOUNCES", value_parser = BoolishValueParser::new())]
    pub relay_announces: bool,
}

impl Default for Config {
    fn default() -> Self {
        let (upstream, upstream_timeout) = (Vec::new(), Duration::from_secs(12));
        Self { upstream, dht_lookups: false, upstream_timeout, forward_names: false, relay_announces: false }
    }
}

impl Config {
    /// A flag that is set, and would do nothing without the `p2p` service.
    pub fn needs_p2p(&self) -> Option<&'static str> {
        let flags = [
            (self.dht_lookups, "--dht-lookups"),
            (self.relay_announces, "--relay-announces"),
            (self.forward_names && self.upstream.is_empty(), "--forward-names without --upstream"),
        ];
        flags.into_iter().find_map(|(is_set, flag)| is_set.then_some(flag))
    }
}

/// People paste a router's URL with and without its `/routing/v1`.
fn router_url(text: &str) -> Result<Url, &'static str> {
    let url = text.trim().trim_end_matches('/').trim_end_matches("/routing/v1").parse::<Url>().ok();
    url.filter(|url| matches!(url.scheme(), "http" | "https") && url.query().is_none() && url.fragment().is_none())
        .ok_or("expected a URL such as https://delegated-ipfs.dev")
}
