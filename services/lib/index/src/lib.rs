//! The provider index: its SQL and page layout.
