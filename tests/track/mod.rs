//! Reconstruction and prediction: `analyze` and `predict` on simulated air and on real data.

mod broadcasts;
mod changes;
mod links;
mod real;
mod reliability;
mod replay;
mod restless;
mod scene;
mod stacks;
