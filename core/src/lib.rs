//! The receiver, tracker and forecast of hopcast. It reads no file and opens no socket, so it can be embedded
//! anywhere that samples or packets are at hand. The `hopcast` crate adds files, radios and the program.
//!
//! | From | To | With |
//! |---|---|---|
//! | samples | [`Packet`]s, among other [`Observation`]s | a [`Receiver`] |
//! | observations | [`Connection`]s | a [`Tracker`] |
//! | connections | [`Access`]es, or the [`FreeWindow`]s between them | [`forecast()`], or a [`FreeSearch`] |
//! | packets and [`Burst`]s of other radios | [`Slot`]s, and each channel's use | a [`BandForecast`], and a [`Survey`] |
//!
//! ```
//! use std::time::Duration;
//!
//! use hopcast_core::{AccessAddress, Channel, Observation, Packet, Time, Tracker, forecast};
//!
//! // A CSA#1 link with all 37 channels, a hop increment of 7 and an interval of 30 ms.
//! let mut tracker = Tracker::new();
//! for event in 0..100 {
//!     let (time, channel) = (Time::from_nanos(event * 30_000_000), Channel::new((event * 7 % 37) as u8).unwrap());
//!     tracker.observe(&Observation::Packet(Packet::new(time, channel, AccessAddress::new(0x481a_d7d7))));
//! }
//! let connections = tracker.connections();
//! let next = forecast(&connections, tracker.now(), Duration::from_millis(40)).next().unwrap();
//! assert_eq!(next.channel.index(), (100 * 7 % 37_i32) as u8);
//! ```
//!
//! What this documentation shows is stable. The modules and methods that it hides are public only for the
//! `hopcast` crate, and change without notice.

// In the order that data flows: a module imports only from those above it.
mod error;
#[doc(hidden)]
pub mod eviction;
#[doc(hidden)]
pub mod statistics;
#[doc(hidden)]
pub mod time;
mod units;

#[doc(hidden)]
pub mod ble;
#[doc(hidden)]
pub mod classic;

#[doc(hidden)]
pub mod burst;
#[doc(hidden)]
pub mod observation;
#[doc(hidden)]
pub mod packet;
#[doc(hidden)]
pub mod samples;

#[doc(hidden)]
pub mod receiver;

#[doc(hidden)]
pub mod clock;

#[doc(hidden)]
pub mod track;

#[doc(hidden)]
pub mod forecast;

#[doc(inline)]
pub use {
    ble::{AccessAddress, Channel, ChannelSet, CrcInit, Phy},
    burst::{Burst, RadioKind, WifiModulation},
    error::{Error, ErrorKind, Result},
    forecast::classic::{ClassicAccess, forecast_classic},
    forecast::free::{Band, BlindSpot, FreeSearch, FreeWindow},
    forecast::{Access, BandForecast, ChannelUse, Emitter, Slot, Survey, forecast},
    observation::Observation,
    packet::{CrcStatus, Packet, Role},
    receiver::{Receiver, SamplePart},
    samples::Tuning,
    time::Time,
    track::piconets::{Piconet, PiconetName},
    track::{Algorithm, Change, ChangeKind, Confidence, Connection, LinkKind, LinkState, Network, Tracker},
};

pub use num_complex::Complex;
