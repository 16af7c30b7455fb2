//! The running loop.

mod stop;

pub(crate) use stop::Stop;
