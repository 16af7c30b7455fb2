//! Several sensors as one.
