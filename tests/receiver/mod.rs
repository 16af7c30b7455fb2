//! From IQ to packets.
