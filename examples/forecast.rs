//! From connections to a forecast: `cargo run --example forecast -- CAPTURE`

use std::error::Error;
use std::time::Duration;

use hopcast::{Capture, Tracker, forecast};

fn main() -> Result<(), Box<dyn Error>> {
    let path = std::env::args_os().nth(1).ok_or("usage: forecast CAPTURE")?;
    let mut tracker = Tracker::new();
    for observation in Capture::open(path)? {
        tracker.observe(&observation?);
    }
    let connections = tracker.connections();
    for access in forecast(&connections, tracker.now(), Duration::from_millis(100)) {
        println!(
            "{} s ± {:.1?}: {} on channel {} for {:.1?}, with probability {:.2}",
            access.time, access.sigma, access.access_address, access.channel, access.duration, access.probability
        );
    }
    Ok(())
}
