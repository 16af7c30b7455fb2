//! The arguments that name an input.
