//! `hopcast simulate`, and the recordings that it made.

mod outputs;
mod recordings;
mod refusals;
pub mod truth;
