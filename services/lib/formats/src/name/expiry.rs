//! The instant at which a record stops being valid.

use std::{
    fmt,
    str::FromStr,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use jiff::civil::{DateTime, datetime};

use crate::{
    Error, Result,
    error::{quote, refuse},
};

const EPOCH: DateTime = datetime(1970, 1, 1, 0, 0, 0, 0);
const NANOS_PER_SECOND: i128 = 1_000_000_000;

/// An instant from 1970 to 9999, exact to the nanosecond. `jiff::Timestamp` ends a day short of
/// `9999-12-31T23:59:59Z`, which is how people write "never".
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Expiry(Duration);

impl Expiry {
    /// From nanoseconds since 1970.
    pub fn from_unix_nanos(nanos: i128) -> Result<Self> {
        if !(0..=DateTime::MAX.duration_since(EPOCH).as_nanos()).contains(&nanos) {
            refuse!("the expiry must lie between the years 1970 and 9999");
        }
        Ok(Self(Duration::from_nanos_u128(nanos.unsigned_abs())))
    }

    /// From a reading of the clock.
    pub fn at(time: SystemTime) -> Result<Self> {
        let nanos = time.duration_since(UNIX_EPOCH).ok().and_then(|since| since.as_nanos().try_into().ok());
        Self::from_unix_nanos(nanos.unwrap_or(-1))
    }

    /// The time since 1970.
    pub fn since_epoch(self) -> Duration {
        self.0
    }

    /// How long is left at `now`. None once it has come.
    pub fn left(self, now: SystemTime) -> Option<Duration> {
        (UNIX_EPOCH + self.0).duration_since(now).ok().filter(|left| !left.is_zero())
    }
}

impl FromStr for Expiry {
    type Err = Error;

    /// Reads RFC 3339 and none of the wider ISO 8601, which Go's clients would refuse after we had served it.
    fn from_str(text: &str) -> Result<Self> {
        let Some(nanos) = unix_nanos(text) else {
            refuse!("the expiry {} is not an RFC 3339 time such as 2030-01-02T03:04:05.678Z", quote(text));
        };
        Self::from_unix_nanos(nanos)
    }
}

fn unix_nanos(text: &str) -> Option<i128> {
    let (local, offset) = match text.strip_suffix('Z') {
        Some(local) => (local, "+00:00"),
        None => text.split_at_checked(text.len().checked_sub(6)?)?,
    };
    let (whole, fraction) = local.split_once('.').unwrap_or((local, "0"));
    // Each digit of a pattern is the greatest allowed in its place.
    let is_well_formed = fits(whole, "9999-19-39T29:59:59")
        && fits(fraction, "999999999".get(..fraction.len())?)
        && (fits(offset, "+29:59") || fits(offset, "-29:59"));
    let local = local.parse::<DateTime>().ok().filter(|_| is_well_formed)?;
    let minutes =
        offset[1..3].parse::<i128>().ok().filter(|hours| *hours < 24)? * 60 + offset[4..].parse::<i128>().ok()?;
    let sign = if offset.starts_with('-') { -1 } else { 1 };
    Some(local.duration_since(EPOCH).as_nanos() - sign * minutes * 60 * NANOS_PER_SECOND)
}

fn fits(text: &str, pattern: &str) -> bool {
    let agree = |(byte, most): (u8, u8)| byte == most || (most.is_ascii_digit() && (b'0'..most).contains(&byte));
    text.len() == pattern.len() && text.bytes().zip(pattern.bytes()).all(agree)
}

impl fmt::Display for Expiry {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}Z", EPOCH.saturating_add(self.0))
    }
}
