//! How many more multihashes each provider may have, without a query for each advertisement.

use std::collections::HashMap;

#[derive(Default)]
pub(super) struct Allowances(HashMap<String, Allowance>);

struct Allowance {
    left: usize,
    /// A removal since it was read may have freed more.
    may_be_more: bool,
}

impl Allowances {
    /// Grants up to `wanted`. `None` means that the provider's count must be read first, and given to [`Self::set`].
    pub(super) fn take(&mut self, provider: &str, wanted: usize) -> Option<usize> {
        let allowance =
            self.0.get_mut(provider).filter(|allowance| allowance.left >= wanted || !allowance.may_be_more)?;
        let granted = wanted.min(allowance.left);
        allowance.left -= granted;
        Some(granted)
    }

    pub(super) fn set(&mut self, provider: &str, quota: i64, used: i64) {
        let left = usize::try_from(quota - used).unwrap_or(0);
        self.0.insert(provider.to_owned(), Allowance { left, may_be_more: false });
    }

    pub(super) fn note_removal(&mut self, provider: &str) {
        if let Some(allowance) = self.0.get_mut(provider) {
            allowance.may_be_more = true;
        }
    }
}

/// Why the rest of an advertisement's entries are skipped.
pub(super) fn reached(quota: i64, indexed: i64) -> String {
    format!(
        "its provider has reached its quota of {quota} multihashes, so only {indexed} of these are indexed. The \
         operator can raise the quota and resync"
    )
}
