//! Value parsers for quantities as people type them.

pub(super) use crate::input::quantity::{channels, duration, hertz};
