//! What a running tracker tells its consumers, line by line.

mod announcer;
mod band;
mod line;
mod piconets;
mod status;

pub(crate) use announcer::{Announcer, REFRESH, Update};
pub(crate) use band::{BandAnnouncer, NamedBand, SlotList, SlotRequest};
pub(crate) use line::{Line, Start};
pub(crate) use piconets::{ClassicForecast, PiconetAnnouncer, PiconetUpdate};
pub(crate) use status::{Delay, GainVerdict, Level, Losses, Status};
