//! Several sensors as one: from files, and through a real broker that each test starts on loopback.

mod certificates;
mod faults;
mod files;
pub mod mosquitto;
mod publishing;
mod security;
mod site;
mod terms;
