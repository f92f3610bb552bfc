//! Finds the CID and the path in the part of a link before its query.

use percent_encoding::percent_decode_str;
use url::Url;

use super::{Form, HintedUri};
use crate::{
    Cid, Result,
    block::parse_cid,
    error::{quote, refuse},
};

const FORMS: &str = "write ipfs://CID, https://GATEWAY/ipfs/CID or https://CID.ipfs.GATEWAY";

pub(super) fn content(location: &str) -> Result<HintedUri> {
    let Some((scheme, rest)) = location.split_once("://") else {
        return rooted(location.strip_prefix("/ipfs/").unwrap_or(location), Form::Native);
    };
    match scheme.to_ascii_lowercase().as_str() {
        "ipfs" => rooted(rest, Form::Native),
        "http" | "https" => on_gateway(scheme, rest),
        _ => refuse!("{} is not the scheme of a link to a CID; {FORMS}", quote(scheme)),
    }
}

/// Reads `CID/path`.
fn rooted(text: &str, form: Form) -> Result<HintedUri> {
    let (cid, path) = text.split_once('/').unwrap_or((text, ""));
    if cid.is_empty() {
        refuse!("no CID found; {FORMS}");
    }
    Ok(HintedUri { path: names(path)?, form, ..HintedUri::new(parse_cid(cid)?) })
}

/// The path is split here, since a URL parser would let `..` swap the CID for another.
fn on_gateway(scheme: &str, rest: &str) -> Result<HintedUri> {
    let (authority, path) = rest.split_once('/').unwrap_or((rest, ""));
    let gateway = origin(scheme, authority)?;
    let in_path = path.strip_prefix("ipfs/");
    let labels = gateway.domain().and_then(|host| host.split_once('.'));
    let subdomain = labels.and_then(|(label, rest)| Some((parse_cid(label), rest.strip_prefix("ipfs.")?)));
    match (subdomain, in_path) {
        (Some((Ok(cid), parent)), _) => {
            let port = gateway.port().map(|port| format!(":{port}")).unwrap_or_default();
            in_subdomain(cid, origin(scheme, &format!("{parent}{port}"))?, names(path)?)
        }
        // A host such as gateway.ipfs.io only looks like the subdomain form.
        (_, Some(rest)) => rooted(rest, Form::Path(gateway)),
        (Some((Err(error), _)), None) => Err(error),
        (None, None) => refuse!("no CID found; {FORMS}"),
    }
}

fn in_subdomain(cid: Cid, gateway: Url, path: Vec<String>) -> Result<HintedUri> {
    let is_gateway_path = matches!(&path[..], [ipfs, next, ..]
        if ipfs == "ipfs" && (next.starts_with("baf") || next.starts_with("Qm")));
    if is_gateway_path || path.iter().any(|name| parse_cid(name).is_ok()) {
        refuse!("the link is ambiguous: it has a CID in its host name and one in its path; keep only one");
    }
    Ok(HintedUri { path, form: Form::Subdomain(gateway), ..HintedUri::new(cid) })
}

fn origin(scheme: &str, authority: &str) -> Result<Url> {
    match Url::parse(&format!("{scheme}://{authority}")) {
        Ok(url) if !authority.contains(['@', '\\']) => Ok(url),
        _ => refuse!("the gateway of the link must be a host and, optionally, a port"),
    }
}

fn names(path: &str) -> Result<Vec<String>> {
    let mut names = Vec::new();
    for escaped in path.split('/') {
        let Ok(name) = percent_decode_str(escaped).decode_utf8() else {
            refuse!("{} in the path is not UTF-8", quote(escaped));
        };
        if name == ".." || name.contains(['/', '\0']) {
            refuse!("{} in the path cannot be the name of a file or folder", quote(escaped));
        }
        if !matches!(&*name, "" | ".") {
            names.push(name.into_owned());
        }
    }
    Ok(names)
}
