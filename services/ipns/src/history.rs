//! The rules of a name's one history: which records a PUT stores, if any.

use std::cmp::Ordering;

use waypost_formats::name::{Expiry, Record};

/// A place in a name's history. The greater is the better.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Version {
    pub(crate) sequence: u64,
    pub(crate) expiry: Expiry,
}

impl Version {
    pub(crate) fn of(record: &Record) -> Self {
        Self { sequence: record.claim.sequence, expiry: record.claim.expiry }
    }
}

/// The record, and the twin that it publishes with it.
pub(crate) fn forms(record: &Record) -> impl Iterator<Item = &Record> {
    [record].into_iter().chain(record.twin.as_deref())
}

/// What to write for `offered`, which is nothing if it is already there, or else why it is refused. `latest` is the
/// name's best version, and `stored` are the records kept at that sequence.
pub(crate) fn admit<'a>(offered: &'a Record, latest: Version, stored: &[Record]) -> Result<Vec<&'a Record>, String> {
    let rival = |record: &Record| stored.iter().find(|stored| stored.form == record.form);
    let wins = |record: &&Record| rival(record).is_none_or(|rival| record.rank() > rival.rank());
    let is_repeat = rival(offered).is_some_and(|rival| rival.says_the_same_as(offered));
    let Version { sequence, expiry } = latest;
    match Version::of(offered).cmp(&latest) {
        Ordering::Less if is_repeat => Ok(Vec::new()),
        Ordering::Less if offered.claim.sequence < sequence => Err(format!(
            "this name is at sequence {sequence}, and the record has {}; publish with a higher sequence",
            offered.claim.sequence
        )),
        Ordering::Less => Err(format!(
            "this name has a record of sequence {sequence} that expires later, at {expiry}; publish with a higher \
             sequence"
        )),
        Ordering::Equal if !is_repeat && !wins(&offered) => Err(format!(
            "another record has sequence {sequence} and the same expiry, and wins the tie; publish with a higher \
             sequence"
        )),
        _ => Ok(forms(offered).filter(wins).collect()),
    }
}
