//! One capture held against another, and the measures that this shares with judging a forecast.

pub(crate) mod coverage;
pub(crate) mod drift;
pub(crate) mod events;
pub(crate) mod statistics;

mod align;
mod clock_map;

mod agreement;
mod comparison;
mod matching;
mod parameters;
mod refutation;
mod regularity;
mod side;

pub(crate) use agreement::{Agreement, Counts};
pub(crate) use align::{Alignment, Basis, Traffic, Unaligned, align, same_transmission};
pub(crate) use clock_map::ClockMap;
pub(crate) use comparison::{Comparison, SideSummary};
pub(crate) use parameters::LinkParameters;
pub(crate) use regularity::{Noisier, grid_ties};
pub(crate) use side::Side;
