//! `hopcast simulate`, and the recordings that it made.

mod broadcasts;
mod faults;
mod outputs;
mod recordings;
mod refusals;
pub mod truth;
