//! A forecast against what followed.
