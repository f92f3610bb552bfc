//! Identifiers, addresses and records of IPFS routing: pure, no I/O.
