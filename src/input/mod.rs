//! Files and devices, giving samples, raw bits or packets.

pub(crate) mod radio;
