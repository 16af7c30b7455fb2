//! The signal processing behind hopcast.
