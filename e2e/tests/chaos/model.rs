//! What must be true, going by what was sent, acknowledged and seen.
//!
//! A write that failed may still take effect at any later time, so it allows either answer until one has been seen. A
//! read is judged by what held throughout it: the model is consulted both before and after.

use std::cell::{Cell, RefCell};

use waypost_testkit::{Key, chain::Multihash, multihash};

#[derive(Default)]
pub struct Model {
    batches: RefCell<Vec<Batch>>,
    names: RefCell<Vec<Name>>,
    pub done: Done,
}

/// How much has been acknowledged or answered.
#[derive(Default)]
pub struct Done {
    pub advertisements: Cell<u64>,
    pub puts: Cell<u64>,
    pub name_puts: Cell<u64>,
    pub reads: Cell<u64>,
}

/// The multihashes of one advertisement or PUT, which no other has. They appear together and go together.
#[derive(Clone, Debug)]
pub struct Batch {
    pub number: usize,
    pub size: usize,
    provider: String,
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
    /// The highest sequence that was acknowledged or seen, or 0.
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

impl Done {
    pub fn counts(&self) -> [u64; 4] {
        [&self.advertisements, &self.puts, &self.name_puts, &self.reads].map(Cell::get)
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

    pub fn add_name(&self, key: Key) -> usize {
        let number = self.name_count();
        self.names.borrow_mut().push(Name { number, key, floor: 0, ceiling: 0 });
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
        let name = &mut self.names.borrow_mut()[number];
        name.ceiling += 1;
        name.ceiling
    }

    /// Judges a `sequence` that was served or accepted, where 0 is a miss. `before` was taken before the request.
    pub fn judge_sequence(&self, before: &Name, sequence: u64) {
        let name = &mut self.names.borrow_mut()[before.number];
        assert!(sequence >= before.floor, "NAME {} WENT BACK from {} to {sequence}", name.number, before.floor);
        assert!(sequence <= name.ceiling, "WRONG ANSWER: name {} was never at {sequence}", name.number);
        name.floor = name.floor.max(sequence);
    }

    pub fn summary(&self) -> String {
        let [advertisements, puts, name_puts, reads] = self.done.counts();
        let gone = self.batches.borrow().iter().filter(|batch| batch.state == State::Gone).count();
        format!(
            "the model held for {advertisements} advertisements, {puts} PUTs, {name_puts} name PUTs and {reads} reads, \
             with {gone} batches removed or forged"
        )
    }

    fn push(&self, provider: String, size: usize, state: State) -> Batch {
        let batch = Batch { number: self.batch_count(), size, provider, state };
        self.batches.borrow_mut().push(batch.clone());
        batch
    }
}
