//! What a link is, how long it is kept, and what is reported of it.

use std::ops::RangeInclusive;
use std::time::Duration;

// Headers and events.

/// The share of events in which the central's packet is the first one heard. Tuned.
pub const CENTRAL_FIRST: f32 = 0.85;
/// The share of packets whose sender a sniffer's word, or the sequence bits at their best, get wrong. Judged.
pub const MISLEADING_SENDER: f32 = 0.005;
/// The slowest that the meaning of the sequence bits follows the traffic, per exchange. Tuned.
pub const SEQUENCE_BITS_LEARNING_RATE: f32 = 0.05;
/// How many seconds from T_IFS an answer may come, on a poor receiver's clock. Tuned.
pub const ANSWER_TOLERANCE_S: f64 = 25e-6;
/// So many answers in a row after another pause make that the frame space. Judged.
pub const NEW_FRAME_SPACE_AFTER: u8 = 3;
/// Events without an answer after which a link is taken to have one side only. Judged.
pub const ENOUGH_UNANSWERED: u64 = 8;
/// An opening length is usual with a lead of so many packets over all others, which is counted up to so many. Tuned.
pub const USUAL_OPENING_LEAD: u8 = 2;
pub const MAX_OPENING_LEAD: u8 = 8;
/// The longest silence within an event on an uncoded PHY, beyond the frame space. Derived: a packet of full length
/// that was missed, and its frame space.
pub const LONGEST_PAUSE_IN_EVENT: Duration = Duration::from_micros(2350);
/// The longest frame space. Specification.
pub const LONGEST_FRAME_SPACE: Duration = Duration::from_millis(10);
/// Sightings within this many seconds are one packet, heard on two channels. Judged.
pub const SIMULTANEOUS_S: f64 = 30e-6;
/// An event is over this long before the next, or a subevent, begins. Judged: a third of T_IFS.
pub const EVENT_GUARD: Duration = Duration::from_micros(50);
/// Headers that give the central this probability contradict a timing that says otherwise. Tuned.
pub const SURELY_CENTRAL: f64 = 0.95;

// Acquisition.

/// Sightings after which a plain link would have been found: on one channel, and on several. Tuned.
pub const PLAIN_LINK_FOUND_BY: (usize, usize) = (24, 12);
/// The most subrate factors, and chains of subevents, that one attempt tries. Tuned for cost.
pub const MAX_FACTORS: usize = 16;
pub const MAX_CHAINS: usize = 8;
/// The most sightings that are searched for chains. Tuned for cost.
pub const CHAIN_WINDOW: usize = 256;
/// The most sightings between two attempts. Tuned for cost.
pub const LONGEST_BACKOFF: usize = 1024;

// Announcements.

/// Beyond this many set-ups whose link has not been heard, the older half is forgotten. Judged.
pub const MAX_WAITING_SETUPS: usize = 1024;
/// How many seconds outside its window an anchor may seem to fall, since sniffers stamp packets in different places.
/// Judged.
pub const WINDOW_SLACK_S: f64 = 500e-6;
/// The same for each second since the window. Specification: two sleep clocks of 500 ppm.
pub const WINDOW_WIDENING: f64 = 1e-3;
/// An instant further ahead than this many events is taken for ciphertext that happened to parse. Judged.
pub const FURTHEST_INSTANT: u16 = 4096;
/// Where subevents fill the interval, a packet this many seconds before an anchor is of that anchor. Judged.
pub const EARLY_ANCHOR_S: f64 = 100e-6;
/// How many events ahead an instant lies. Specification: at least six. Judged: seldom more than sixteen.
pub const USUAL_INSTANTS: RangeInclusive<i64> = 6..=16;
/// The sightings in which an update would have shown. Judged.
pub const UPDATE_SHOWN_BY: u64 = 12;
/// The most response addresses that are held, and of trains whose responses are looked for. Judged.
pub const MAX_RESPONSE_ADDRESSES: usize = 1024;
pub const MAX_PAWR_TRAINS: usize = 16;
/// So many packets in a row on the channel of a train's subevent are its responses. Derived: by chance, one address
/// in a million.
pub const RESPONSES_IN_A_ROW: u8 = 4;
/// Packets on one channel within so many seconds may be of one subevent. Specification: the longest subevent interval.
pub const SAME_SUBEVENT_S: f64 = 0.32;

// The end of a link.

/// Events after a termination that show it to be false. Derived: the first may hold the acknowledgement.
pub const EVENTS_AFTER_END: u8 = 3;
/// No link is lost after a shorter silence than this, in seconds. Judged.
pub const SHORT_SILENCE_S: f64 = 0.5;
/// In seconds. Specification: a little more than the longest supervision timeout.
pub const TIMEOUT_S: f64 = 35.0;
/// A link that was never locked is lost after that and this many of its usual gaps. Judged.
pub const LOST_AFTER_GAPS: f64 = 12.0;
/// The probability that a link ends, or leaves the channels heard, after any one sighting. Judged.
pub const ENDING: f64 = 1e-4;
/// The probability that it fades out for a while instead, and for how many seconds. Tuned.
pub const FADING: f64 = 1e-3;
pub const FADE_S: f64 = 0.15;
/// A link is lost once it is less likely than this to be there still. Judged.
pub const LOST_BELOW: f64 = 0.05;

// What is reported.

/// A value that is less probable than this is not reported. It is part of the report's definition.
pub const REPORTED_FROM: f64 = 0.99;
/// The longest interval whose neighbours are too far off for any clock. Derived: 1.25 ms is 1 % of it.
pub const LONGEST_UNAMBIGUOUS: Duration = Duration::from_millis(120);
/// A channel that CSA#1 has not been heard on in so many events is unused. Derived: at a loss of 30 %, four cycles
/// miss under 1 % of channels.
pub const UNUSED_AFTER_EVENTS: f64 = 148.0;
/// How many sightings pass, on average, before a new map shows. Tuned on simulated links.
pub const CHANGE_LAG: f64 = 8.0;
/// Beyond this many changes the oldest are forgotten, all but the first. Judged.
pub const HISTORY_KEPT: usize = 64;
/// Outages, and new maps, that follow each other within so many seconds count as one. Judged.
pub const SAME_OUTAGE_S: f64 = 5.0;
pub const SAME_MAP_CHANGE_S: f64 = 1.0;

// What is held.

/// The most links that are held of those that have been locked, and of the others. The two are counted apart, so that
/// no flood of addresses can push out a link that is followed. Judged.
pub const MAX_LINKS: usize = 16_384;
/// A link loses half its claim to be held in so many seconds of silence. Judged.
pub const STANDING_HALVES_S: f64 = 10.0;
/// An address is a misreading of one that differs by a bit and is heard this many times as often. Judged.
pub const MISREAD_RATIO: u64 = 8;
/// How often links that are gone are cleared away. Judged.
pub const SWEEP_EVERY: Duration = Duration::from_secs(10);
/// Sightings. On reaching this many, the oldest eighth go. Derived: a little more than the map's window.
pub const SIGHTINGS_KEPT: usize = 512;
/// How many changes of the channels heard are remembered. Judged.
pub const LISTENING_CHANGES_KEPT: usize = 64;
/// How many links' rates the receiver's skew is judged by. Judged.
pub const RATES_KEPT: usize = 31;
