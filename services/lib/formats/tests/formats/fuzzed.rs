//! The fuzzer's checks on its seeds, which include every input that has ever failed them.

#[path = "../../fuzz/parsers.rs"]
mod parsers;

use std::fs;

#[test]
fn every_seed_passes_and_every_parser_has_a_seed_that_it_takes() {
    let mut unseeded = Vec::from(parsers::PARSERS.map(|(name, _)| name));

    for seed in fs::read_dir("fuzz/seeds").unwrap().map(|entry| entry.unwrap().path()) {
        println!("{}", seed.display());
        let accepting = parsers::accepting(&fs::read(seed).unwrap());
        unseeded.retain(|name| !accepting.contains(name));
    }

    assert_eq!(unseeded, [""; 0]);
}
