//! Following a radio, or a recording at its pace, as it happens.
//!
//! ```text
//! radio ─▶ reader ─▶ backlog ─▶ receiver ─▶ follower ─▶ outlet ─▶ view, files
//!             └────▶ backlog ─▶ recorder        └─────▶ broker
//! ```
//!
//! Backlogs and outlets drop and count what they have no room for, so nothing holds up the radio.

mod backlog;
mod delay;
mod files;
mod follower;
mod health;
mod intake;
mod meter;
mod outlet;
mod reader;
mod recorder;
mod replay;
mod run;
mod stop;
mod timekeeper;
mod view;
mod worker;

pub(crate) use files::Target;
pub(crate) use recorder::record;
pub(crate) use run::{Plan, Source, follow};
pub(crate) use stop::Stop;
pub(crate) use view::Style;
