//! The two-state clock model and its Kalman filter. Tracking, comparison, fusion and the host mapping share them.
//!
//! The state is a clock's offset `x` from a reference, in seconds, and its rate `y`, in seconds per second.
//! Over `t` seconds, and for a measured offset `z`:
//!
//! ```text
//! x' = x + y t + wx      var wx = q1 t + q2 t³/3      q1: white frequency noise
//! y' = y + wy            var wy = q2 t                q2: random-walk frequency noise
//! z  = x + v             var v  = r                   r:  white phase noise, or jitter
//!                        cov(wx, wy) = q2 t²/2
//! ```
//!
//! [`ClockNoise`] holds `r`, `q1` and `q2`, and [`ClockState`] is the filter's estimate.

mod kalman;
mod noise;

pub use kalman::{ClockState, Innovation};
pub(crate) use kalman::{OUTLIER_SQUARED, tempered_variance};
pub use noise::ClockNoise;
