//! The running loop.
