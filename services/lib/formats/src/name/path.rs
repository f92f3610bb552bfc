//! The content paths that names point to.

use percent_encoding::percent_decode_str;

use super::Name;
use crate::{
    Cid, Result,
    error::{check_length, quote, refuse},
    multihash,
    peer::LIBP2P_KEY_CODEC,
};

/// The longest path that [`parse`] takes. A JSON record holds it three times, twice of them in base64.
pub const MAX_TYPED_BYTES: usize = 2048;

/// Reads a target as people type it: a CID, `/ipfs/…`, `/ipns/…`, `ipfs://…` or `ipns://…`. Returns it as a path.
pub fn parse(typed: &str) -> Result<String> {
    check_length("the path", typed.len(), MAX_TYPED_BYTES)?;
    let text = match typed.trim().split_once("://") {
        Some((scheme @ ("ipfs" | "ipns"), rest)) => {
            let path = rest.split(['?', '#']).next().unwrap_or_default();
            format!("{scheme}/{}", percent_decode_str(path).decode_utf8_lossy())
        }
        _ => typed.trim().trim_start_matches('/').to_owned(),
    };
    let (namespace, path) = match text.split_once('/') {
        Some((namespace @ ("ipfs" | "ipns"), path)) => (Some(namespace), path),
        _ => (None, text.as_str()),
    };
    let (root, inside) = path.split_at(path.find('/').unwrap_or(path.len()));
    let is_content = multihash::split_cid(root).is_some_and(|(codec, _)| codec != LIBP2P_KEY_CODEC);
    match (namespace, root.parse::<Name>()) {
        (None | Some("ipfs"), _) if is_content => rooted(&format!("ipfs/{root}{inside}")),
        (None | Some("ipns"), Ok(name)) => rooted(&format!("ipns/{name}{inside}")),
        (Some("ipns"), _) if root.contains('.') && url::Host::parse(root).is_ok() => rooted(&text),
        _ => refuse!(
            "{} is not a CID, /ipfs/CID/…, /ipns/NAME/… or ipfs://CID/…; check that it was copied whole",
            quote(typed)
        ),
    }
}

/// A path of any namespace, with the leading slash that it may have lacked.
pub(super) fn rooted(text: &str) -> Result<String> {
    let path = text.strip_prefix('/').unwrap_or(text);
    let has_root = path.split_once('/').is_some_and(|(namespace, rest)| {
        let is_word = !namespace.is_empty() && namespace.bytes().all(|byte| byte.is_ascii_alphanumeric());
        is_word && !rest.is_empty() && !rest.starts_with('/')
    });
    if !has_root || path.contains(char::is_control) {
        refuse!("Value must be a path such as /ipfs/bafy…, not {}", quote(text));
    }
    Ok(format!("/{path}"))
}

/// A record's value as text. Early records held a binary CID, and boxo reads an empty value as the empty file.
pub fn of_value(value: &[u8]) -> String {
    match Cid::try_from(value) {
        _ if value.is_empty() => "/ipfs/bafkqaaa".into(),
        Ok(cid) => format!("/ipfs/{cid}"),
        Err(_) => String::from_utf8_lossy(value).into(),
    }
}
