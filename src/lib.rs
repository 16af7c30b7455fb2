//! Listens to Bluetooth Low Energy, works out each connection's interval and hopping, and
//! forecasts when and on which channel it will transmit next.

// In the order that data flows: a module imports only from those above it.
mod error;
mod time;

mod ble;

mod observation;
mod packet;
mod samples;

mod input;

mod receiver;

mod capture;

mod track;

mod forecast;

mod compare;
mod evaluate;

mod fusion;

mod simulate;

mod output;

mod mqtt;

mod live;

mod cli;

pub use ble::{AccessAddress, Channel, ChannelSet, CrcInit, Phy};
pub use capture::Capture;
pub use error::{Error, ErrorKind, Result};
pub use forecast::free::*;
pub use forecast::{Access, forecast};
pub use num_complex::Complex;
pub use observation::Observation;
pub use packet::{CrcStatus, Packet, Role};
pub use receiver::{Receiver, SamplePart};
pub use samples::Tuning;
pub use time::Time;
pub use track::public::*;

/// The `hopcast` program. It is public only so that the binary can reach it.
#[doc(hidden)]
pub use cli::main as run_program;
