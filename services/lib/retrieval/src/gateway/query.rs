//! What a request to a trustless gateway asks for.

use axum::http::{HeaderMap, StatusCode, Uri, header::ACCEPT};
use waypost_formats::hinted_uri::HintedUri;

use super::{CAR_TYPE, RAW_TYPE, Refusal};
use crate::car::Scope;

/// A valid request.
#[derive(Debug)]
pub struct Query {
    /// The CID, the path and the hints.
    pub uri: HintedUri,
    pub(super) format: Format,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Format {
    Raw,
    Car { scope: Scope, with_duplicates: bool },
}

impl Query {
    /// Reads a request whose path starts with `/ipfs/`.
    pub fn parse(target: &Uri, headers: &HeaderMap) -> Result<Self, Refusal> {
        let query = target.query().unwrap_or_default();
        let mut uri = HintedUri::parse(target.path()).map_err(bad_request)?;
        uri.add_hints(query, waypost_formats::hinted_uri::Placement::Query);
        let parameter = |name| {
            url::form_urlencoded::parse(query.as_bytes()).find_map(|(key, value)| (key == name).then_some(value))
        };
        let offers = headers.get_all(ACCEPT).iter().filter_map(|value| value.to_str().ok());
        let accepted = offers.flat_map(|list| list.split(',')).map(|offer| offer.replace(' ', "").to_lowercase());
        let accepted = accepted
            .filter(|offer| !offer.ends_with(";q=0"))
            .find(|offer| matches!(offer.split(';').next(), Some(RAW_TYPE | CAR_TYPE)))
            .unwrap_or_default();
        let is_car = match parameter("format").as_deref() {
            Some("raw") => false,
            Some("car") => true,
            None if !accepted.is_empty() => accepted.starts_with(CAR_TYPE),
            _ => {
                let message = "only verifiable answers are served; add ?format=raw or ?format=car".into();
                return Err(Refusal { status: StatusCode::NOT_ACCEPTABLE, message });
            }
        };
        if !is_car {
            return Ok(Self { uri, format: Format::Raw });
        }
        let option = |name: &str| accepted.split(';').find_map(|part| part.strip_prefix(name)?.strip_prefix('='));
        if option("version").or(parameter("car-version").as_deref()).is_some_and(|version| version != "1") {
            return Err(bad_request("only version 1 of CAR is served"));
        }
        let with_duplicates = option("dups").or(parameter("car-dups").as_deref()) == Some("y");
        let scope = match (parameter("dag-scope").as_deref(), parameter("entity-bytes")) {
            (None | Some("entity"), Some(range)) => entity_bytes(&range)
                .ok_or_else(|| bad_request("entity-bytes must be FROM:TO, such as 0:1023 or -1024:*"))?,
            (Some("entity"), None) => Scope::Entity(0, -1),
            (Some("block"), _) => Scope::Block,
            (None | Some("all"), _) => Scope::All,
            _ => return Err(bad_request("dag-scope must be block, entity or all")),
        };
        Ok(Self { uri, format: Format::Car { scope, with_duplicates } })
    }
}

fn entity_bytes(range: &str) -> Option<Scope> {
    let (from, to) = range.split_once(':')?;
    let (from, to): (i64, i64) = (from.parse().ok()?, if to == "*" { -1 } else { to.parse().ok()? });
    ((from < 0) != (to < 0) || from <= to).then_some(Scope::Entity(from, to))
}

fn bad_request(message: impl ToString) -> Refusal {
    Refusal { status: StatusCode::BAD_REQUEST, message: message.to_string() }
}
