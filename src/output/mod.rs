//! Formats and views.

pub(crate) mod advice;
mod annotations;
mod coverage;
mod csv;
pub(crate) mod dashboard;
pub(crate) mod file;
#[cfg(feature = "hdf5")]
mod hdf5;
mod json;
mod known_map;
mod outputs;
mod page;
pub(crate) mod pcapng;
mod pdu_kinds;
pub(crate) mod record;
pub(crate) mod report;
pub(crate) mod sigmf;
mod sink;
pub(crate) mod stream;
pub(crate) mod table;
pub(crate) mod ubertooth;

pub(crate) use outputs::Outputs;
pub(crate) use sink::Subject;

/// How files name the program that wrote them.
const WRITER: &str = concat!("hopcast ", env!("CARGO_PKG_VERSION"));
