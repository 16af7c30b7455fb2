//! Recordings of IQ. Each format is reduced to a [`Layout`], which one reader follows.

mod layout;
pub(super) mod raw;
mod reader;
mod sample_format;
pub(super) mod sigmf;
pub(crate) mod sigmf_meta;
pub(super) mod wav;

pub(crate) use layout::{Layout, Segment};
pub(crate) use sample_format::{SampleFormat, swap_iq};
