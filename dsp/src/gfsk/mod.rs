//! A coherent GFSK demodulator (BT = 0.5) for any symbol rate and any rate-1/n code of up to four bits' span.
//!
//! [`Synchronizer`] fits time, carrier, modulation index and level to known symbols, giving a [`SyncEstimate`].
//! [`Demodulator`] goes on from there with a sequence detector, and refines the lock as it goes.

mod demodulator;
mod estimate;
mod fit;
mod matched;
mod synchronizer;
mod viterbi;
mod waveform;

pub use demodulator::Demodulator;
pub use estimate::SyncEstimate;
pub use synchronizer::Synchronizer;
pub use viterbi::TrellisCode;
