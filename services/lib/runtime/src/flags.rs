//! Parsers for flags that several services have.

use std::time::Duration;

const SHORTEST: Duration = Duration::from_millis(100);
const LONGEST: Duration = Duration::from_secs(10 * 365 * 24 * 60 * 60);

/// Reads a duration such as `90s` or `2h`, within bounds that keep timers from spinning and sums from overflowing.
pub fn duration(text: &str) -> Result<Duration, String> {
    let duration =
        humantime::parse_duration(text.trim()).map_err(|error| format!("{error}; write it like 90s or 2h"))?;
    (SHORTEST..=LONGEST)
        .contains(&duration)
        .then_some(duration)
        .ok_or_else(|| "it must lie between 100ms and 10 years".into())
}
