//! The answers of a release that were wrong, and have been changed on purpose.

use serde_json::json;
use waypost_e2e::{Change, Correction};

const HALF_READ_PROVIDER: &str = "12D3KooWRawPbxPtP1eZaJpumGnyWX2DcUyd3RQnydr3eAto4Az7";

/// Those that apply to the answers of this release.
pub fn since(release: u32) -> &'static [Correction] {
    match release {
        1 => &[skipped_is_not_indexed, waiting_is_pending, addresses_come_before_entries],
        _ => &[],
    }
}

/// Curio takes `Indexed` to mean that the content can be found.
fn skipped_is_not_indexed(change: &Change) -> bool {
    is_advertisement_field(change, "Indexed")
        && change.old_body["State"] == "skipped"
        && change.new.is_some_and(|new| new == false)
}

/// storetheindex has one word for both, which its clients expect. The finer one is in `Stage`.
fn waiting_is_pending(change: &Change) -> bool {
    is_advertisement_field(change, "State")
        && (change.old == "received" || change.old == "fetching")
        && change.new.is_some_and(|new| new == "pending")
}

/// A provider whose first advertisement is half read had none.
fn addresses_come_before_entries(change: &Change) -> bool {
    change.field == "Addrs"
        && *change.old == json!([])
        && change.new == Some(&json!(["/ip4/127.0.0.1/tcp/4001"]))
        && (change.path == "/providers" || change.path.ends_with(HALF_READ_PROVIDER))
}

fn is_advertisement_field(change: &Change, field: &str) -> bool {
    change.path.starts_with("/sync/status/ad/") && change.field == field
}
