//! The program and the library, tested from outside. One binary, since linking is slow.

mod common;
mod compare;
mod formats;
mod library;
mod live;
mod receiver;
mod sensors;
mod simulate;
mod track;
