//! One capture held against another, and the measures that this shares with judging a forecast.

pub(crate) mod coverage;
pub(crate) mod distribution;
pub(crate) mod events;

mod agreement;
mod comparison;
mod matching;
mod parameters;
mod refutation;
mod regularity;
mod side;

pub(crate) use agreement::{Agreement, Counts};
pub(crate) use comparison::{Comparison, SideSummary};
pub(crate) use parameters::LinkParameters;
pub(crate) use regularity::{Noisier, grid_ties};
pub(crate) use side::Side;
