//! The arguments that name a broker.
