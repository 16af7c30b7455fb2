//! Following a radio, or a recording at its pace, as it happens.
//!
//! ```text
//! radio ─▶ reader ─▶ backlog ─▶ receiver ─▶ follower ─▶ write queue ─▶ view, files
//!             └────▶ backlog ─▶ recorder        └─────▶ broker
//! ```
//!
//! Backlogs and write queues drop and count what they have no room for, so nothing holds up the radio.

mod arrival_rate;
mod backlog;
mod band;
mod check;
mod consumers;
mod delay;
mod files;
mod follower;
mod health;
mod intake;
mod meter;
mod monitor;
mod piconets;
mod reader;
mod recorder;
mod replay;
mod run;
mod stop;
mod timekeeper;
mod tracking;
mod view;
mod worker;
mod write_queue;

pub(crate) use check::{CheckPlan, check};
pub(crate) use files::Target;
pub(crate) use recorder::record;
pub(crate) use run::{LiveSource, Plan, follow};
pub(crate) use stop::Stop;
pub(crate) use view::Style;
