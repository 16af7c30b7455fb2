//! What is read and written, and `analyze`, `decode` and `predict` as a user meets them.

mod build;
mod commands;
mod faults;
mod fixtures;
mod folder;
#[cfg(feature = "hdf5")]
mod hdf5;
mod limits;
mod lists;
mod outputs;
mod pcap;
mod properties;
mod raw;
mod sigmf;
mod ubertooth;
mod wav;
