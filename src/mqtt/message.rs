//! What goes to a broker and comes from it, in no client library's terms.

use std::time::{Duration, Instant};

/// The broker is asked not to pass on anything larger.
pub(super) const MAX_MESSAGE_BYTES: u32 = 256 * 1024;

#[derive(Clone)]
pub(super) struct Message {
    pub topic: String,
    pub payload: Vec<u8>,
    pub retention: Retention,
}

/// What `make` gives for the first `count` of some items or, if that takes more than `room` bytes, for fewer; and for how
/// many. It stops at one item, whether or not that fits.
pub(super) fn cut_to_fit<T>(mut count: usize, room: usize, make: impl Fn(usize) -> (T, usize)) -> (T, usize) {
    loop {
        let (made, bytes) = make(count);
        if bytes <= room || count <= 1 {
            return (made, count);
        }
        count = (count * room / bytes).max(1);
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Retention {
    None,
    UntilReplaced,
    For(Duration),
}

pub(super) struct ClientSetup {
    pub client_id: String,
    /// What the broker publishes, retained, if this process dies.
    pub will: Message,
    pub subscriptions: Vec<String>,
    /// Messages that may wait to be sent.
    pub outbox_len: usize,
}

/// A message from a subscription.
pub(super) struct Received {
    pub topic: String,
    pub payload: Vec<u8>,
    pub arrival: Instant,
}
