//! The ingester's settings.

use std::time::Duration;

use waypost_formats::{PeerId, peer};

const LONGEST_SETTING: Duration = Duration::from_secs(10 * 365 * 24 * 60 * 60);

/// The ingester's settings.
#[derive(clap::Args, Clone, Debug)]
#[group(id = "ingester")]
#[command(next_help_heading = "Ingestion")]
pub struct Config {
    /// Let PUBLISHER sign and publish advertisements for PROVIDER, both peer IDs. Repeatable
    #[arg(long, env = "WAYPOST_PUBLISHER_FOR", value_name = "PROVIDER=PUBLISHER", value_delimiter = ',')]
    #[arg(value_parser = parse_delegation)]
    publisher_for: Vec<(PeerId, PeerId)>,

    /// Let anyone sign and publish advertisements for anyone, as storetheindex does
    #[arg(long, env = "WAYPOST_ALLOW_ANY_PUBLISHER", value_parser = clap::builder::BoolishValueParser::new())]
    allow_any_publisher: bool,

    /// How long a publisher may be silent before its head is fetched unasked
    #[arg(long, env = "WAYPOST_POLL_INTERVAL", value_name = "DURATION", default_value = "1h")]
    #[arg(value_parser = parse_duration)]
    pub(crate) poll_interval: Duration,

    /// The longest life of a signed provider record, which otherwise lives for twice its AdvisoryTTL
    #[arg(long, env = "WAYPOST_MAX_RECORD_LIFETIME", value_name = "DURATION", default_value = "48h")]
    #[arg(value_parser = parse_duration)]
    pub(crate) max_record_lifetime: Duration,
}

impl Config {
    pub(crate) fn may_speak_for(&self, speaker: PeerId, provider: PeerId) -> bool {
        speaker == provider || self.allow_any_publisher || self.publisher_for.contains(&(provider, speaker))
    }
}

fn parse_delegation(text: &str) -> Result<(PeerId, PeerId), String> {
    let (provider, publisher) = text.split_once('=').ok_or("expected two peer IDs joined by '='")?;
    let parse = |id: &str| peer::parse(id.trim()).map_err(|error| error.to_string());
    Ok((parse(provider)?, parse(publisher)?))
}

fn parse_duration(text: &str) -> Result<Duration, String> {
    let duration =
        humantime::parse_duration(text.trim()).map_err(|error| format!("{error}; write it like 90s or 2h"))?;
    let is_sane = (Duration::from_millis(100)..=LONGEST_SETTING).contains(&duration);
    is_sane.then_some(duration).ok_or_else(|| "it must lie between 100ms and 10 years".to_owned())
}
