//! Any input, as a stream of observations.

/// A recording or a list of packets.
pub struct Capture;
