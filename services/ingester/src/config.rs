//! The ingester's settings.

use std::time::Duration;

use waypost_formats::{PeerId, peer};
use waypost_index::consents::Modes;
use waypost_runtime::flags::duration;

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
    #[arg(value_parser = duration)]
    pub(crate) poll_interval: Duration,

    /// The longest life of a signed provider record, which otherwise lives for twice its AdvisoryTTL
    #[arg(long, env = "WAYPOST_MAX_RECORD_LIFETIME", value_name = "DURATION", default_value = "48h")]
    #[arg(value_parser = duration)]
    pub(crate) max_record_lifetime: Duration,

    #[command(flatten)]
    pub modes: Modes,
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
