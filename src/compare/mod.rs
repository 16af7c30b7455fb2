//! One capture held against another.

mod align;
mod clock_map;
pub(crate) mod drift;
pub(crate) mod statistics;

pub(crate) use align::{Alignment, Basis, Traffic, Unaligned, align, same_transmission};
pub(crate) use clock_map::ClockMap;
