//! Every write to the provider index.
