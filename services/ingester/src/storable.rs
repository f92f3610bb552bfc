//! Makes strangers' text fit for a Postgres column, which refuses NUL.

/// Longer than any valid address, so one that is cut here is still refused when it is read.
const MAX_BYTES: usize = 2_048;

pub(crate) fn text(text: &str) -> String {
    text[..text.floor_char_boundary(MAX_BYTES)].replace('\0', "\u{1a}")
}

pub(crate) fn addresses(addresses: &[String]) -> Vec<String> {
    addresses.iter().map(|address| text(address)).collect()
}
