//! What must be true, going by what was sent, acknowledged and seen.
//!
//! A write that failed may still take effect at any later time, so it allows either answer until one has been seen. A
//! read is judged by what held throughout it: the model is consulted both before and after.

use std::{
    cell::{Cell, RefCell},
    collections::HashMap,
    fmt::Display,
};

use waypost_testkit::{Key, chain::Multihash, multihash};

/// No provider ever has it.
pub const FALSE_ADDRESS: &str = "/ip4/127.0.0.1/tcp/4000";

/// A provider's address once it has changed so many times. The first is the testkit's default.
pub fn address(changes: u64) -> String {
    format!("/ip4/127.0.0.1/tcp/{}", FIRST_PORT + changes)
}

const FIRST_PORT: u64 = 4001;

#[derive(Default)]
pub struct Model {
    batches: RefCell<Vec<Batch>>,
    names: RefCell<Vec<Name>>,
    /// How many times each provider has changed its address.
    addresses: RefCell<HashMap<String, Rising>>,
    pub done: Done,
}

/// How much has been acknowledged or answered.
#[derive(Default)]
pub struct Done {
    pub advertisements: Cell<u64>,
    pub puts: Cell<u64>,
    pub name_puts: Cell<u64>,
    pub replays: Cell<u64>,
    pub reads: Cell<u64>,
}

/// The multihashes of one advertisement or PUT, which no other has. They appear together and go together.
#[derive(Clone, Debug)]
pub struct Batch {
    pub number: usize,
    pub size: usize,
    pub provider: String,
    state: State,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum State {
    Offered,
    Stored,
    Withdrawing { was_stored: bool },
    Gone,
}

#[derive(Clone)]
pub struct Name {
    pub number: usize,
    pub key: Key,
    pub sequence: Rising,
}

/// A number that must never go back.
#[derive(Clone, Copy, Default)]
pub struct Rising {
    /// The highest that was acknowledged or seen, or 0.
    pub floor: u64,
    /// The highest that was sent.
    pub ceiling: u64,
}

impl Batch {
    pub fn multihash(&self, place: usize) -> Multihash {
        multihash(format!("{} {place}", self.number))
    }

    pub fn multihashes(&self) -> Vec<Multihash> {
        (0..self.size).map(|place| self.multihash(place)).collect()
    }
}

impl Rising {
    fn next(&mut self) -> u64 {
        self.ceiling += 1;
        self.ceiling
    }

    /// `before` was taken before the request.
    fn judge(&mut self, before: Self, seen: u64, what: impl Display) {
        assert!(seen >= before.floor, "WENT BACK from {} to {seen}: {what}", before.floor);
        assert!(seen <= self.ceiling, "WRONG ANSWER: {what} was never at {seen}");
        self.floor = self.floor.max(seen);
    }
}

impl Done {
    pub fn counts(&self) -> [u64; 5] {
        [&self.advertisements, &self.puts, &self.name_puts, &self.replays, &self.reads].map(Cell::get)
    }
}

impl Model {
    /// New content, about to be sent.
    pub fn offer(&self, provider: String, size: usize) -> Batch {
        self.push(provider, size, State::Offered)
    }

    /// New content that will be sent only in ways that must be refused.
    pub fn forge(&self, provider: String) -> Batch {
        self.push(provider, 1, State::Gone)
    }

    /// Its removal is about to be published.
    pub fn withdraw(&self, number: usize) {
        let state = &mut self.batches.borrow_mut()[number].state;
        *state = State::Withdrawing { was_stored: *state == State::Stored };
    }

    /// Waypost has acknowledged all that was sent about it.
    pub fn acknowledge(&self, number: usize) {
        let state = &mut self.batches.borrow_mut()[number].state;
        *state = if matches!(state, State::Offered | State::Stored) { State::Stored } else { State::Gone };
    }

    pub fn batch(&self, number: usize) -> Batch {
        self.batches.borrow()[number].clone()
    }

    pub fn batch_count(&self) -> usize {
        self.batches.borrow().len()
    }

    /// Judges the `providers` of one of the batch's multihashes. `before` was taken before the request.
    pub fn judge_providers(&self, before: &Batch, providers: &[&str]) {
        let state = &mut self.batches.borrow_mut()[before.number].state;
        assert!(providers.is_empty() || providers == [&before.provider], "WRONG ANSWER: {providers:?} for {before:?}");
        match (!providers.is_empty(), before.state, *state) {
            (true, State::Gone, _) => panic!("REMOVED OR FORGED CONTENT IS SERVED: {before:?}"),
            (false, State::Stored, State::Stored) => panic!("STORED CONTENT IS MISSING: {before:?}"),
            (true, _, State::Offered) => *state = State::Stored,
            (false, State::Stored | State::Withdrawing { was_stored: true }, _) => *state = State::Gone,
            _ => {}
        }
        self.done.reads.update(|reads| reads + 1);
    }

    /// The number of an [`address`] that the provider has never had, about to be sent.
    pub fn next_address(&self, provider: &str) -> u64 {
        self.addresses.borrow_mut().entry(provider.into()).or_default().next()
    }

    /// Waypost has acknowledged the provider's newest address.
    pub fn acknowledge_address(&self, provider: &str) {
        if let Some(changes) = self.addresses.borrow_mut().get_mut(provider) {
            changes.floor = changes.ceiling;
        }
    }

    pub fn address_changes(&self, provider: &str) -> Rising {
        self.addresses.borrow().get(provider).copied().unwrap_or_default()
    }

    /// Judges an address that was `served`. `before` was taken before the request.
    pub fn judge_address(&self, provider: &str, before: Rising, served: &str) {
        let changes = served.rsplit('/').next().and_then(|port| port.parse::<u64>().ok()?.checked_sub(FIRST_PORT));
        let Some(changes) = changes.filter(|&changes| address(changes) == served) else {
            panic!("A FALSE ADDRESS IS SERVED: {served} for {provider}");
        };
        let what = format_args!("the address of {provider}");
        self.addresses.borrow_mut().entry(provider.into()).or_default().judge(before, changes, what);
    }

    pub fn add_name(&self, key: Key) -> usize {
        let number = self.name_count();
        self.names.borrow_mut().push(Name { number, key, sequence: Rising::default() });
        number
    }

    pub fn name(&self, number: usize) -> Name {
        self.names.borrow()[number].clone()
    }

    pub fn name_count(&self) -> usize {
        self.names.borrow().len()
    }

    /// A sequence higher than any yet, about to be sent.
    pub fn next_sequence(&self, number: usize) -> u64 {
        self.names.borrow_mut()[number].sequence.next()
    }

    /// Judges a `sequence` that was served or accepted, where 0 is a miss. `before` was taken before the request.
    pub fn judge_sequence(&self, before: &Name, sequence: u64) {
        let what = format_args!("the sequence of name {}", before.number);
        self.names.borrow_mut()[before.number].sequence.judge(before.sequence, sequence, what);
    }

    pub fn summary(&self) -> String {
        let [advertisements, puts, name_puts, replays, reads] = self.done.counts();
        let gone = self.batches.borrow().iter().filter(|batch| batch.state == State::Gone).count();
        format!(
            "the model held for {advertisements} advertisements, {puts} PUTs, {name_puts} name PUTs, {replays} \
             replays and {reads} reads, with {gone} batches removed or forged"
        )
    }

    fn push(&self, provider: String, size: usize, state: State) -> Batch {
        let batch = Batch { number: self.batch_count(), size, provider, state };
        self.batches.borrow_mut().push(batch.clone());
        batch
    }
}
