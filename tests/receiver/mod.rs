//! From samples or raw bits to packets.

mod advice;
mod damage;
mod front_end;
mod phys;
mod recordings;
pub mod score;
mod streaming;
