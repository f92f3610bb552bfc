//! The answers of a release that were wrong, and have been changed on purpose.

use waypost_e2e::{Change, Correction};

/// Those that apply to the answers of this release.
pub fn since(release: u32) -> &'static [Correction] {
    match release {
        1 => &[skipped_is_not_indexed, waiting_is_pending],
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

fn is_advertisement_field(change: &Change, field: &str) -> bool {
    change.path.starts_with("/sync/status/ad/") && change.field == field
}
