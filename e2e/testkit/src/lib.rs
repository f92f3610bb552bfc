//! What tests share: a database each, keys, chains and a mock publisher.
