//! Remembers the last answer, since the advertisements of a chain mostly repeat their provider and its addresses.

use std::borrow::Borrow;

pub(super) struct Memo<K: ToOwned + ?Sized, V>(Option<(K::Owned, V)>);

impl<K: ToOwned + ?Sized, V> Default for Memo<K, V> {
    fn default() -> Self {
        Self(None)
    }
}

impl<K: ToOwned + PartialEq + ?Sized, V: Clone> Memo<K, V> {
    /// `work_out` must depend on nothing but the key.
    pub(super) fn get(&mut self, key: &K, work_out: impl FnOnce(&K) -> V) -> V {
        self.0.take_if(|(last, _)| (*last).borrow() != key);
        self.0.get_or_insert_with(|| (key.to_owned(), work_out(key))).1.clone()
    }
}
