//! Radios and live runs.
