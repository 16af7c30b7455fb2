//! Recordings of IQ. Each format is reduced to a [`SampleLayout`], which one reader follows.

mod arrays;
mod excerpt;
mod format_guess;
mod layout;
pub(super) mod mat;
mod names;
pub(super) mod npy;
pub(super) mod raw;
mod reader;
pub(super) mod sigmf;
pub(crate) mod sigmf_meta;
mod spool;
pub(super) mod text;
pub(super) mod wav;

#[cfg(feature = "hdf5")]
pub(super) use arrays::MAX_RECEIVERS;
pub(crate) use excerpt::Excerpt;
pub(crate) use format_guess::likelier_format;
pub(super) use layout::IqSettings;
pub(crate) use layout::{SampleLayout, Segment};

pub(crate) use super::sample_format::{SampleFormat, swap_iq};
