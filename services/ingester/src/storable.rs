//! Makes strangers' text fit for a Postgres column, which refuses NUL.

use waypost_formats::address::Address;

/// Longer than any valid address, so one that is cut here is still refused when it is read.
const MAX_BYTES: usize = 2_048;

pub(crate) fn text(text: &str) -> String {
    text[..text.floor_char_boundary(MAX_BYTES)].replace('\0', "\u{1a}")
}

/// Valid ones are stored as they will be served, so that the same text names them everywhere.
pub(crate) fn addresses(addresses: &[String]) -> Vec<String> {
    addresses
        .iter()
        .map(|sent| Address::parse(sent).map_or_else(|_| text(sent), |address| address.text().to_owned()))
        .collect()
}
