//! Listens to Bluetooth Low Energy, works out each connection's interval and hopping, and
//! forecasts when and on which channel it will transmit next.
//!
//! | From | To | With |
//! |---|---|---|
//! | samples | [`Packet`]s, among other [`Observation`]s | a [`Receiver`], or a [`Capture`] for any file |
//! | observations | [`Connection`]s | a [`Tracker`] |
//! | connections | [`Access`]es, or the [`FreeWindow`]s between them | [`forecast()`], or a [`FreeSearch`] |
//! | packets and [`Burst`]s of other radios | [`Slot`]s, and each channel's use | a [`BandForecast`], and a [`Survey`] |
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
//! Warnings, such as that a file was cut short, go to the [`log`] crate.
//!
//! The default features `cli`, `dashboard`, `mqtt` and `plots` make up the program. Every name of the library is
//! there without them, so a library user sets `default-features = false`. One who reads no files needs only the
//! `hopcast-core` crate. The features `soapy` and `hdf5` need system libraries.

// Without the program, the parts of the readers that only it calls are left over.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

// In the order that data flows: a module imports only from those above it.
use hopcast_core::forecast::{self};
use hopcast_core::{
    ble, burst, classic, clock, eviction, observation, packet, receiver, samples, statistics, time, track,
};

mod error;

mod input;

mod capture;

#[cfg(feature = "cli")]
mod alignment;

#[cfg(feature = "cli")]
mod compare;

#[cfg(feature = "cli")]
mod evaluate;

#[cfg(feature = "cli")]
mod export_check;

#[cfg(feature = "cli")]
mod fusion;

#[cfg(feature = "cli")]
mod simulate;

#[cfg(feature = "cli")]
mod output;

#[cfg(feature = "cli")]
mod mqtt;

#[cfg(feature = "cli")]
mod live;

#[cfg(feature = "cli")]
mod cli;

pub use capture::{Capture, CaptureOptions};
#[doc(inline)]
pub use hopcast_core::forecast::forecast;
#[doc(inline)]
pub use hopcast_core::{
    Access, AccessAddress, Algorithm, Band, BandForecast, BlindSpot, Burst, Change, ChangeKind, Channel, ChannelSet,
    ChannelUse, ClassicAccess, Complex, Confidence, Connection, CrcInit, CrcStatus, Emitter, Error, ErrorKind,
    FreeSearch, FreeWindow, LinkKind, LinkState, Network, Observation, Packet, Phy, Piconet, PiconetName, RadioKind,
    Receiver, Result, Role, SamplePart, Slot, Survey, Time, Tracker, Tuning, WifiModulation, forecast_classic,
};

/// The `hopcast` program. It is public only so that the binary can reach it.
#[cfg(feature = "cli")]
#[doc(hidden)]
pub use cli::main as run_program;

/// Says how to get the program.
#[cfg(not(feature = "cli"))]
#[doc(hidden)]
pub fn run_program() -> std::process::ExitCode {
    eprintln!("error: {}", error::not_built_in("command line", "cli"));
    std::process::ExitCode::FAILURE
}

/// For the targets in `fuzz/`, the parsers that no file reaches.
#[cfg(fuzzing)]
pub use {cli::run_arguments, mqtt::fuzzing::receive_messages};
