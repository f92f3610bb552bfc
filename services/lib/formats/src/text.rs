//! Text as editors and shells save it.

use std::borrow::Cow;

use crate::{Error, Result, error::refuse};

/// Reads UTF-8 or UTF-16 of either byte order, with or without a byte order mark. UTF-8 is borrowed untouched.
///
/// Without a mark, UTF-16 is told by its first character being ASCII, as that of any JSON or PEM text is.
pub fn decode(bytes: &[u8]) -> Result<Cow<'_, str>> {
    match bytes {
        [0xef, 0xbb, 0xbf, rest @ ..] => utf8(rest),
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [1..=0x7f, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0, 1..=0x7f, ..] => utf16(bytes, u16::from_be_bytes),
        _ => utf8(bytes),
    }
}

fn utf8(bytes: &[u8]) -> Result<Cow<'_, str>> {
    str::from_utf8(bytes).map(Cow::Borrowed).map_err(|cause| Error::because("the text is not UTF-8 or UTF-16", cause))
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<Cow<'static, str>> {
    let (pairs, []) = bytes.as_chunks() else { refuse!("the UTF-16 text ends in the middle of a character") };
    char::decode_utf16(pairs.iter().copied().map(unit))
        .collect::<std::result::Result<String, _>>()
        .map(Cow::Owned)
        .map_err(|cause| Error::because("the text is not valid UTF-16", cause))
}

/// The start of a stranger's text, safe to log, store and show: control characters are escaped, and anything past
/// `max_chars` becomes an ellipsis.
pub fn excerpt(text: &str, max_chars: usize) -> String {
    let mut shown = String::new();
    for (count, character) in text.chars().enumerate() {
        if count == max_chars {
            shown.push('…');
            break;
        } else if character.is_control() {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    shown
}
