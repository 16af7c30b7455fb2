//! The program and the library, tested from outside. One binary, since linking is slow.

mod band;
mod classic;
mod common;
mod compare;
mod formats;
mod library;
mod live;
#[path = "common/process.rs"]
mod process;
mod receiver;
mod sensors;
mod simulate;
mod track;
