//! Ends loops among routers that name each other, by the `Via` header.

use axum::http::{HeaderMap, header::VIA};

const PREFIX: &str = "1.1 waypost-";
/// Replicas have aliases of their own, so a loop may pass several before it meets the same one.
const MAX_HOPS: usize = 3;

pub(super) fn new_alias() -> String {
    format!("{PREFIX}{:08x}", rand::random::<u32>())
}

/// The Waypost routers that a request has passed, this one last, as the value of a `Via` header.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Hops(pub(super) String);

impl Hops {
    /// None if the request must go no further.
    pub(crate) fn onward(headers: &HeaderMap, alias: &str) -> Option<Self> {
        let entries = headers.get_all(VIA).iter().filter_map(|via| via.to_str().ok()).flat_map(|via| via.split(','));
        let ours = entries.map(str::trim).filter(|entry| entry.starts_with(PREFIX) && entry.len() == alias.len());
        let passed = Vec::from_iter(ours.take(MAX_HOPS));
        (passed.len() < MAX_HOPS && !passed.contains(&alias)).then(|| Self([&passed[..], &[alias]].concat().join(", ")))
    }
}

#[test]
fn a_request_stops_where_it_has_been_or_after_three_routers() {
    let pass = |via: &str, alias: &str| Hops::onward(&[(VIA, via.parse().unwrap())].into_iter().collect(), alias);
    let [a, b, c, d] = ['a', 'b', 'c', 'd'].map(|name| format!("{PREFIX}0000000{name}"));

    assert_eq!(pass("1.1 nginx", &a), Some(Hops(a.clone())));
    assert_eq!(pass(&format!("{a}, 1.1 nginx,{b}"), &c), Some(Hops(format!("{a}, {b}, {c}"))));
    assert_eq!(pass(&format!("{a}, {b}"), &a), None);
    assert_eq!(pass(&format!("{a}, {b}, {c}"), &d), None);
}
