//! What is read and written, and `analyze`, `decode` and `predict` as a user meets them.

mod arrays;
mod build;
mod commands;
mod faults;
mod fixtures;
mod folder;
mod gzip;
#[cfg(feature = "hdf5")]
mod hdf5;
mod limits;
mod lists;
mod outputs;
mod pcap;
mod properties;
mod raw;
mod sigmf;
mod sniffers;
mod ubertooth;
mod wav;
