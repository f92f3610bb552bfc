//! Parsers for flags that several services have.

use std::time::Duration;

use bytesize::ByteSize;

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

/// Like [`duration`], and `0` too.
pub fn duration_or_zero(text: &str) -> Result<Duration, String> {
    match humantime::parse_duration(text.trim()) {
        Ok(Duration::ZERO) => Ok(Duration::ZERO),
        _ => duration(text),
    }
}

/// Reads a number of bytes such as `4096`, `500MB` or `2GiB`.
pub fn size(text: &str) -> Result<u64, &'static str> {
    text.trim().parse().map(|ByteSize(bytes)| bytes).map_err(|_| "expected a number and a unit, such as 500MB or 2GiB")
}

#[test]
fn sizes_take_decimal_and_binary_units() {
    assert_eq!(["7", "7B", " 7 kB", "7MiB", "7g"].map(size), [7, 7, 7000, 7 << 20, 7_000_000_000].map(Ok));
    assert!(["", "GiB", "-1", "7 bits"].iter().all(|text| size(text).is_err()));
}
