//! One type for each kind of number.

macro_rules! id {
    ($(#[$doc:meta])* $visibility:vis $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, sqlx::Type)]
        #[sqlx(transparent)]
        $visibility struct $name(pub(crate) i64);
    };
}

id! {
    /// A row of `contexts`. A number is never reused, so entries may arrive early, twice or in any order.
    #[derive(serde::Serialize, serde::Deserialize)]
    pub ContextNumber
}
id! {
    /// A row of `put_peers`. A peer that was purged or forgotten comes back under another.
    pub PeerNumber
}
id! {
    /// A commit's place in the log.
    pub(crate) LogNumber
}
id! {
    /// A sorted set of entries, in one or more segments.
    pub(crate) RunNumber
}
id! {
    /// Counts the sweeps that have begun.
    pub(crate) SweepNumber
}

impl ContextNumber {
    /// From the value of an entry.
    pub(crate) fn from_value(value: u64) -> Self {
        Self(value as i64)
    }

    pub(crate) fn to_value(self) -> u64 {
        self.0 as u64
    }
}
