//! The rules for which head is believed from where.
//!
//! A head carries no time, so its signature does not show that the publisher means it now. Only where it was found, and
//! what it leads to, can.

use super::descent::Descent;

/// What an address is to a publisher.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Role {
    /// It speaks for the publisher: its home, its own libp2p connection, or any address while no chain is known.
    Voice,
    /// Its home, while the chain has carried on at another address.
    LeftHome,
    /// That other address. A stranger who was quick to copy a new head could be there, so the home can overrule it.
    NewHome,
    /// Anyone may have announced it.
    Elsewhere,
}

/// What to make of a head. The order is from the best.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Verdict {
    /// It is believed.
    News,
    /// It is the believed head, from an address that shows the publisher to be there.
    Unchanged,
    /// It begins a new chain or branch, and is believed unless a better verdict comes.
    Reset,
    /// It is the believed head. The address can serve blocks, and shows nothing.
    Copy,
    /// It would be a reset, once the publisher's own addresses have failed for long enough.
    Premature,
    Old,
}

/// `is_overdue` once the publisher's own addresses have failed for `--trust-elsewhere-after`.
pub(super) fn verdict(role: Role, descent: Descent, is_overdue: bool) -> Verdict {
    match (role, descent) {
        (Role::Elsewhere, Descent::Same) => Verdict::Copy,
        (_, Descent::Same) => Verdict::Unchanged,
        (Role::Voice, _) | (_, Descent::Descends) | (Role::LeftHome, Descent::Diverges) => Verdict::News,
        (_, Descent::Old) => Verdict::Old,
        (Role::NewHome, Descent::Diverges) => Verdict::Reset,
        (Role::Elsewhere, Descent::Diverges) if is_overdue => Verdict::Reset,
        (Role::Elsewhere, Descent::Diverges) => Verdict::Premature,
    }
}
