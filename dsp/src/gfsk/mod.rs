//! A coherent GFSK demodulator (BT = 0.5) for any symbol rate and any rate-1/n code of up to four bits' span.
//!
//! [`Synchronizer`] fits time, carrier, modulation index and level to known symbols, giving a [`Lock`].
//! [`Demodulator`] goes on from there with a sequence detector, and refines the lock as it goes.

mod demodulator;
mod fit;
mod lock;
mod matched;
mod synchronizer;
mod trellis;
mod waveform;

pub use demodulator::Demodulator;
pub use lock::Lock;
pub use synchronizer::Synchronizer;
pub use trellis::Code;
