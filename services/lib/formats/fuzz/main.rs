//! Only the entry point. The checks are a module of the crate's tests, so `make lint` and `make test` cover them.
#![no_main]

mod parsers;

libfuzzer_sys::fuzz_target!(|data: &[u8]| drop(parsers::accepting(data)));
