//! The link tracker's tuning constants, each with its unit and where its value came from.
//!
//! | Origin | Meaning |
//! |---|---|
//! | Specification | The Bluetooth Core Specification fixes it |
//! | Derived | It follows from other values, as said |
//! | Measured | It was read off the data named |
//! | Tuned | It was set by trial on the simulator and on three InSecTT sets, or on what is named |
//! | Tuned for cost, judged for cost | It trades time or memory, and results change little with it |
//! | Judged | It was chosen by reasoning, and not fitted |

mod hopping;
mod links;
mod recovery;
mod timing;
mod usage;

pub(super) use hopping::*;
pub(super) use links::*;
pub(super) use recovery::*;
pub(super) use timing::*;
pub(super) use usage::*;
