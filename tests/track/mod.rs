//! Reconstruction and prediction: `analyze` and `predict` on simulated air and on real data.

mod changes;
mod links;
mod real;
mod scene;
