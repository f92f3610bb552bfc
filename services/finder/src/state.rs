//! Whether what a provider advertises is served, and if not, why.

use waypost_index::providers::Standing;
use waypost_policy::Policy;
use waypost_proto::OfferState;

pub(crate) fn of(policy: &Policy, provider: &str, publisher: Option<&str>, standing: Standing) -> OfferState {
    match standing {
        Standing::Purging => OfferState::Removed,
        _ if !policy.allows(provider) || publisher.is_some_and(|publisher| !policy.allows(publisher)) => {
            OfferState::Blocked
        }
        Standing::Served => OfferState::Served,
        Standing::Probation => OfferState::Probation,
        Standing::Unreachable => OfferState::Unreachable,
    }
}
