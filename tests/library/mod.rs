//! The public API and the program as a whole.
