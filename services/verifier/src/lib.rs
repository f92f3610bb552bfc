//! Checks signatures in batches.
