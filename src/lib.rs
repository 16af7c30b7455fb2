//! Listens to Bluetooth Low Energy, works out each connection's interval and hopping, and
//! forecasts when and on which channel it will transmit next.
//!
//! | From | To | With |
//! |---|---|---|
//! | samples | [`Packet`]s, among other [`Observation`]s | a [`Receiver`], or a [`Capture`] for any file |
//! | observations | [`Connection`]s | a [`Tracker`] |
//! | connections | [`Access`]es, or the [`FreeWindow`]s between them | [`forecast`], or a [`FreeSearch`] |
//!
//! ```
//! use std::time::Duration;
//!
//! use hopcast::{Capture, Tracker, forecast};
//!
//! let mut tracker = Tracker::new();
//! for observation in Capture::open("recordings/simulated-clip.sigmf-meta")? {
//!     tracker.observe(&observation?);
//! }
//! let connections = tracker.connections();
//! assert_eq!(connections[0].interval, Some(Duration::from_micros(7500)));
//!
//! for access in forecast(&connections, tracker.now(), Duration::from_millis(100)) {
//!     println!("channel {} at {} s ± {:?}", access.channel, access.time, access.sigma);
//! }
//! # Ok::<(), hopcast::Error>(())
//! ```
//!
//! Warnings, such as that a file was cut short, go to the [`log`] crate. The features `soapy` and `hdf5`
//! need system libraries; without them, only Rust is needed.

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
pub use capture::{Capture, CaptureOptions};
pub use error::{Error, ErrorKind, Result};
pub use forecast::free::{Band, BlindSpot, FreeSearch, FreeWindow};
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

/// For the targets in `fuzz/`, the parsers that no file reaches.
#[cfg(fuzzing)]
pub use {cli::run_arguments, mqtt::fuzzing::receive_messages};
