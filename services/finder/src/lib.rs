//! Every read of the provider index.
