//! From packets to connections: `cargo run --example connections -- CAPTURE`

use std::error::Error;

use hopcast::{Capture, Tracker};

fn main() -> Result<(), Box<dyn Error>> {
    let path = std::env::args_os().nth(1).ok_or("usage: connections CAPTURE")?;
    let mut tracker = Tracker::new();
    for observation in Capture::open(path)? {
        tracker.observe(&observation?);
    }
    for connection in tracker.connections() {
        print!("{} is {}", connection.access_address, connection.state);
        if let (Some(interval), Some(algorithm)) = (connection.interval, connection.algorithm) {
            print!(", and hops every {interval:?} by CSA#{}", algorithm.number());
        }
        println!();
    }
    Ok(())
}
