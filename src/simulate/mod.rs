//! Traffic and radio with known truth.
