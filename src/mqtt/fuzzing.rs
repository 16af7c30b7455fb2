//! The way in for the fuzz target in `fuzz/`. Nothing here touches a network.

use std::time::{Duration, Instant};

use super::broker::Address;
use super::registry::SensorRegistry;
use super::topic::Topics;

const BETWEEN_MESSAGES: Duration = Duration::from_millis(100);

/// Takes each line as a topic and, after a space, its message; and the whole as a broker's address.
pub fn receive_messages(text: &str) {
    text.parse::<Address>().ok();
    let (site, share) = ("site".parse().expect("a name"), "1-of-1".parse().expect("a share"));
    let (mut registry, mut now) = (SensorRegistry::new(Topics::of(&site), share, BETWEEN_MESSAGES), Instant::now());
    for (topic, message) in text.lines().filter_map(|line| line.split_once(' ')) {
        registry.accept(topic, message.as_bytes(), now);
        now += BETWEEN_MESSAGES;
        registry.advance(now);
    }
}
