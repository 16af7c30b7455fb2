//! From samples or raw bits to packets.

mod advice;
mod damage;
mod echoes;
mod front_end;
mod phys;
mod recordings;
pub mod score;
mod streaming;
mod unusual;
