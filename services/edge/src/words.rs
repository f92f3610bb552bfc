//! Times and CIDs from the services, as replies and people want them.

use std::time::Duration;

use waypost_formats::block::cid_from_bytes;

/// `None` for 0, which means never.
pub(crate) fn rfc3339(unix_ms: i64) -> Option<String> {
    jiff::Timestamp::from_millisecond(unix_ms).ok().filter(|_| unix_ms != 0).map(|time| time.to_string())
}

/// `None` for no bytes.
pub(crate) fn cid(bytes: &[u8]) -> Option<String> {
    cid_from_bytes(bytes).ok().map(|cid| cid.to_string())
}

pub(crate) fn now_ms() -> i64 {
    jiff::Timestamp::now().as_millisecond()
}

/// Such as `1 advertisement` or `12,000 advertisements`. `many` is the plural.
pub(crate) fn counted(count: u64, one: &str, many: &str) -> String {
    format!("{} {}", grouped(count), if count == 1 { one } else { many })
}

pub(crate) fn grouped(count: u64) -> String {
    let digits = count.to_string();
    let groups = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy);
    Vec::from_iter(groups).join(",")
}

/// Rounded to one unit, such as `3 days`.
pub(crate) fn span(millis: u64) -> String {
    let seconds = Duration::from_millis(millis).as_secs_f64();
    let (unit, one, many) = match seconds {
        ..90.0 => (1.0, "second", "seconds"),
        ..5_400.0 => (60.0, "minute", "minutes"),
        ..129_600.0 => (3_600.0, "hour", "hours"),
        _ => (86_400.0, "day", "days"),
    };
    counted((seconds / unit).round().max(1.0) as u64, one, many)
}

/// Such as `3 days ago` or `in 20 seconds`.
pub(crate) fn relative(unix_ms: i64) -> String {
    let ahead = unix_ms.saturating_sub(now_ms());
    let span = span(ahead.unsigned_abs());
    if ahead > 0 { format!("in {span}") } else { format!("{span} ago") }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spans_and_counts_read_as_a_person_would_say_them() {
        let spans = [0, 89_000, 90_000, 3 * 3_600_000, 3 * 86_400_000].map(span);

        assert_eq!(spans, ["1 second", "89 seconds", "2 minutes", "3 hours", "3 days"]);
        assert_eq!([0, 999, 1_000, 12_345_678].map(grouped), ["0", "999", "1,000", "12,345,678"]);
    }
}
