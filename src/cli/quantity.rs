//! Value parsers for quantities as people type them.

use std::time::Duration;

use crate::error::{Error, ErrorKind, Result};
pub(super) use crate::input::quantity::{channels, duration, hertz};

/// The length of a slot. No radio's frame is shorter than the least.
pub(super) fn slot(text: &str) -> Result<Duration> {
    let length = Some(duration(text)?).filter(|length| length.as_micros() >= 10);
    length
        .ok_or_else(|| Error::new(ErrorKind::Usage, "no frame fits so short a slot", "give 10us or more, such as 5ms"))
}
