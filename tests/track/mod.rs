//! Reconstruction and forecasts.
