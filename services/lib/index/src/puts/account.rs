//! What the records of one commit add up to for one peer.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::Put;
use crate::{Key, PeerNumber, window::round_up};

/// Keys are counted by their expiry rounded up to this many milliseconds. Stored counts depend on it.
const COUNT_UNIT: i64 = 4_096;

/// A key that expires later than this still counts as held.
pub(super) fn oldest_held(now: i64) -> i64 {
    now.div_euclid(COUNT_UNIT) * COUNT_UNIT
}

/// A peer's row, as its newest records have left it.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Peer {
    pub(super) addresses: Vec<String>,
    /// Of the record that gave the addresses, if any of them can be served.
    pub(super) addresses_signed_at: Option<i64>,
    pub(super) signed_at: i64,
    pub(super) expires_at: i64,
    pub(super) forget_at: i64,
}

#[derive(Default)]
pub(super) struct Account {
    /// `None` for a peer that is new.
    pub(super) number: Option<PeerNumber>,
    pub(super) peer: Peer,
    /// How many keys it holds, and how many of those are new.
    pub(super) held: i64,
    pub(super) added: i64,
    /// Of the held keys that the commit names.
    expiries: HashMap<Key, i64>,
    pub(super) is_written: bool,
    pub(super) has_new_addresses: bool,
    /// The change of each count.
    pub(super) counts: BTreeMap<i64, i64>,
    /// New entries, by expiry.
    pub(super) entries: BTreeMap<i64, Vec<Key>>,
}

impl Account {
    pub(super) fn stored(number: PeerNumber, peer: Peer, held: i64) -> Self {
        Self { number: Some(number), peer, held, ..Self::default() }
    }

    /// Whether earlier commits have left it any.
    pub(super) fn holds_keys(&self) -> bool {
        self.held > self.added
    }

    /// Takes in the expiries that the index has.
    pub(super) fn learn(&mut self, stored: Vec<(Key, i64)>) {
        for (key, expires_at) in stored {
            self.expiries.entry(key).or_insert(expires_at);
        }
    }

    pub(super) fn count_new(&self, mut keys: Vec<Key>) -> i64 {
        keys.retain(|key| !self.expiries.contains_key(key));
        keys.sort_unstable();
        keys.dedup();
        keys.len() as i64
    }

    pub(super) fn accept(&mut self, put: &Put, keys: &[Key]) {
        self.update_peer(put);
        for &key in keys {
            match self.expiries.get(&key) {
                Some(&expires_at) if expires_at >= put.expires_at => continue,
                Some(&expires_at) => self.count(expires_at, -1),
                None => (self.held, self.added) = (self.held + 1, self.added + 1),
            }
            self.count(put.expires_at, 1);
            self.expiries.insert(key, put.expires_at);
            self.entries.entry(put.expires_at).or_default().push(key);
        }
    }

    /// Addresses that can be served give way only to newer ones that can.
    fn update_peer(&mut self, put: &Put) {
        let (is_first, peer) = (self.number.is_none() && !self.is_written, &mut self.peer);
        let offered = put.is_reachable.then_some(put.signed_at);
        let is_newer =
            offered > peer.addresses_signed_at || peer.addresses_signed_at.is_none() && put.signed_at > peer.signed_at;
        if is_first || is_newer {
            self.has_new_addresses |= is_first || peer.addresses != put.addresses;
            (peer.addresses, peer.addresses_signed_at) = (put.addresses.clone(), offered);
        }
        peer.signed_at = peer.signed_at.max(put.signed_at);
        peer.expires_at = peer.expires_at.max(put.expires_at);
        peer.forget_at = peer.forget_at.max(put.forget_at);
        self.is_written = true;
    }

    fn count(&mut self, expires_at: i64, keys: i64) {
        *self.counts.entry(round_up(expires_at, COUNT_UNIT)).or_default() += keys;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn put(signed_at: i64, expires_at: i64, address: &str) -> Put {
        let (addresses, is_reachable) = (vec![address.to_owned()], address != "wildcard");
        Put { addresses, is_reachable, signed_at, expires_at, ..Put::default() }
    }

    #[test]
    fn a_renewal_moves_a_count_and_a_replay_changes_nothing() {
        let (mut account, [old, new]) =
            (Account::stored(PeerNumber(1), Peer::default(), 1), [1, 2].map(Key::from_u128));
        account.learn(vec![(old, 5_000)]);

        account.accept(&put(1, 9_000, ""), &[old, new, new]);
        account.accept(&put(1, 8_000, ""), &[old, new]);

        assert_eq!((account.held, account.added), (2, 1));
        assert_eq!(account.counts, BTreeMap::from([(8_192, -1), (12_288, 2)]));
        assert_eq!(account.entries, BTreeMap::from([(9_000, vec![old, new])]));
    }

    #[test]
    fn addresses_only_move_forward() {
        let mut account = Account::default();
        for (signed_at, offered, kept) in [
            (2, "wildcard", "wildcard"),
            (1, "old", "old"),
            (4, "wildcard", "old"),
            (3, "new", "new"),
            (3, "tie", "new"),
            (2, "late", "new"),
        ] {
            account.accept(&put(signed_at, 0, offered), &[]);
            assert_eq!(account.peer.addresses, [kept]);
        }
        assert_eq!(account.peer.signed_at, 4);
    }
}
