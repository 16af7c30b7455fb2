//! Traffic and radio with known truth.
//!
//! A [`Scene`] is what goes on the air. It follows from the seed alone, so several [`Sensor`]s can
//! hear the same one. A sensor gives a packet list, IQ through a [`Renderer`], or an Ubertooth's
//! bits. Everything is made as it is read, and any moment can be made without those before it.
//!
//! ```text
//! let mut scene = Scene::new(1);
//! scene.add_links(&LinkPlan { interval_s: 7.5e-3.into(), ..LinkPlan::default() })?;
//! let sensor = Sensor::new(ChannelSet::ALL, Duration::from_secs(10));
//! for observation in sensor.observations(&scene) { … }
//! ```

mod background;
mod big;
mod bits;
mod changes;
mod clock;
mod connection;
mod control;
mod dpsk;
mod draw;
mod emission;
mod emitters;
mod exchange;
mod export;
mod link;
mod link_drawing;
mod modulation;
mod multipath;
mod periodic;
mod piconet;
mod piconet_truth;
mod plan;
mod render;
mod scene;
mod schedule;
mod sensor;
#[cfg(test)]
mod tests;
mod timing;
mod train;
mod truth;
pub(crate) mod ubertooth;
mod waveform;

pub(crate) use background::Background;
pub(crate) use clock::{SensorClock, TimeJump};
pub(crate) use draw::Draw;
pub(crate) use emission::{Modulation, RadioPlan};
pub(crate) use emitters::{EmitterPlan, EmitterTraffic};
pub(crate) use export::{ExportFaults, WildStamp};
pub(crate) use piconet::{AfhPlan, PiconetPlan, PiconetTraffic};
pub(crate) use piconet_truth::TrueClassicAccess;
pub(crate) use plan::{ChangePlan, LinkPlan, MapPlan};
pub(crate) use render::{FrontEnd, Renderer};
pub(crate) use scene::Scene;
pub(crate) use sensor::{Faults, Sensor};
pub(crate) use train::TrainPlan;
pub(crate) use truth::Truth;

use crate::error::{Error, ErrorKind};

/// A scene that was asked for cannot exist.
fn impossible(cause: impl std::fmt::Display, remedy: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Usage, cause, remedy)
}
