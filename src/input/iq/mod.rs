//! Recordings of IQ. Each format is reduced to a [`Layout`], which one reader follows.

mod excerpt;
mod layout;
mod likeness;
pub(super) mod raw;
mod reader;
mod sample_format;
pub(super) mod sigmf;
pub(crate) mod sigmf_meta;
pub(super) mod wav;

pub(crate) use excerpt::Excerpt;
pub(super) use layout::Settings;
pub(crate) use layout::{Layout, Segment};
pub(crate) use likeness::likelier_format;
pub(crate) use sample_format::{SampleFormat, swap_iq};
