//! The edge's settings.

use std::{net::IpAddr, time::Duration};

use clap::{builder::BoolishValueParser, value_parser};
use ipnet::IpNet;
use waypost_runtime::flags::{duration, size};

const DEFAULT_READ_RATE: u32 = 1000;
const DEFAULT_WRITE_RATE: u32 = 500;
const MAX_RATE: i64 = 1_000_000;

/// What is served where, and how fast to whom.
#[derive(Clone, clap::Args)]
#[group(id = "edge")]
#[command(next_help_heading = "HTTP")]
pub struct Config {
    /// Serve the routes of the ingest listener, such as /announce, on the public listener too
    #[arg(long, env = "WAYPOST_PUBLIC_ANNOUNCE", value_parser = BoolishValueParser::new())]
    pub public_announce: bool,

    /// The bearer token of the admin API. Without one the API answers only on loopback
    #[arg(long, env = "WAYPOST_ADMIN_TOKEN", hide_env_values = true, value_name = "TOKEN", value_parser = token)]
    pub admin_token: Option<String>,

    /// Answer 501 to every GET of an IPNS record
    #[arg(long, env = "WAYPOST_NO_NAME_RESOLVING", value_parser = BoolishValueParser::new())]
    pub no_name_resolving: bool,

    /// Answer 501 to every PUT of an IPNS record
    #[arg(long, env = "WAYPOST_NO_NAME_PUBLISHING", value_parser = BoolishValueParser::new())]
    pub no_name_publishing: bool,

    /// Answer GET /ipfs/{cid} with verified blocks, fetched from the request's hints or from indexed providers
    #[arg(long, env = "WAYPOST_GATEWAY", value_parser = BoolishValueParser::new())]
    pub gateway: bool,

    /// The most content in one answer of the gateway
    #[arg(long, env = "WAYPOST_GATEWAY_MAX_SIZE", value_name = "SIZE", default_value = "1GiB", value_parser = size)]
    pub gateway_max_size: u64,

    /// The longest that one answer of the gateway may take
    #[arg(long, env = "WAYPOST_GATEWAY_TIMEOUT", value_name = "DURATION", default_value = "5m", value_parser = duration)]
    pub gateway_timeout: Duration,

    /// A reverse proxy whose X-Forwarded-For or Forwarded header names the client; may be repeated
    #[arg(long, env = "WAYPOST_TRUSTED_PROXY", value_name = "CIDR", value_delimiter = ',', value_parser = range)]
    pub trusted_proxy: Vec<IpNet>,

    /// Reads allowed to each client per second; 0 for no limit
    #[arg(long, env = "WAYPOST_READ_RATE_LIMIT", value_name = "COUNT", default_value_t = DEFAULT_READ_RATE)]
    #[arg(value_parser = value_parser!(u32).range(..=MAX_RATE))]
    pub read_rate_limit: u32,

    /// Writes allowed to each client per second; 0 for no limit. Provider PUTs over it are slowed before they are refused
    #[arg(long, env = "WAYPOST_WRITE_RATE_LIMIT", value_name = "COUNT", default_value_t = DEFAULT_WRITE_RATE)]
    #[arg(value_parser = value_parser!(u32).range(..=MAX_RATE))]
    pub write_rate_limit: u32,

    /// Whom else it asks and tells.
    #[command(flatten)]
    pub elsewhere: crate::ElsewhereConfig,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            public_announce: false,
            admin_token: None,
            no_name_resolving: false,
            no_name_publishing: false,
            gateway: false,
            gateway_max_size: 1 << 30,
            gateway_timeout: Duration::from_mins(5),
            trusted_proxy: Vec::new(),
            read_rate_limit: DEFAULT_READ_RATE,
            write_rate_limit: DEFAULT_WRITE_RATE,
            elsewhere: crate::ElsewhereConfig::default(),
        }
    }
}

/// Trimmed, as a token read from a file or a Secret often ends in a line break.
fn token(text: &str) -> Result<String, &'static str> {
    let token =
        Some(text.trim()).filter(|token| !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic()));
    token.map(Into::into).ok_or("expected letters, digits or ASCII punctuation, with no spaces")
}

fn range(text: &str) -> Result<IpNet, &'static str> {
    let text = text.trim();
    let range = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
    range.map_err(|_| "expected a range such as 10.0.0.0/8, or one IP address")
}
