//! Noticing that a link has changed, and finding how.

// The CUSUM detector.

/// `p1`: the share of forecasts that miss after a change. Tuned.
pub const MISSES_IF_CHANGED: f64 = 0.6;
/// The most that `p0` is taken to be, as a share. Tuned.
pub const MOST_USUAL_MISSES: f64 = 0.2;
/// How fast `p0` is learned, per forecast. Judged.
pub const MISS_LEARNING_RATE: f64 = 0.01;
/// The odds against a change at any one sighting, in nats. Tuned.
pub const CUSUM_THRESHOLD: f64 = 8.0;
/// The highest level, in nats, so that an alarm can end. Tuned.
pub const CUSUM_CEILING: f64 = 14.0;

// Numbering the events anew.

/// The share of sightings that are not on the channel foretold even so; and numberings that get more than one in so
/// many wrong are not scored. Tuned. While the map is open, its remapped events may all be wrong.
pub const WRONG_IF_SETTLED: (f64, usize) = (0.05, 5);
pub const WRONG_IF_OPEN: (f64, usize) = (0.25, 2);
/// In nats: the weight of "none of them", and by how much the best numbering must beat all else together. Tuned.
pub const NO_NUMBERING: f64 = 2.0;
pub const NUMBERING_LEAD: f64 = 3.0;

// Steps and slips.

/// How many sightings a step is judged by. Tuned.
pub const STEP_WINDOW: usize = 12;
/// How far a gap may be from whole periods: in standard deviations, and in seconds at least a sleep clock's tick. Judged.
pub const GAP_SIGMAS: f64 = 4.0;
pub const TICK_S: f64 = 35e-6;
/// Steps are looked for up to so many events, and over the whole counter once there are so many sightings. Tuned.
pub const NEAR_EVENTS: i64 = 2048;
pub const ENOUGH_FOR_ANY_STEP: usize = 7;
/// The variance that a step leaves for the next anchor to remove, in s². Judged.
pub const STEP_VARIANCE: f64 = 100e-6 * 100e-6;
/// Until so many sightings have fitted a lock, its time may be off by this many seconds. Tuned.
pub const CLOCK_KNOWN_BY: u64 = 12;
pub const YOUNG_ERROR_S: f64 = 1.5e-3;
/// The fewest sightings that show a slip. Derived: with two, one leak in twenty would pass for one.
pub const LEAST_SLIP_SIGHTINGS: usize = 3;
/// A link's sleep clock can jump by fewer seconds than this. Judged: three of its ticks.
pub const LEAST_NOTABLE_S: f64 = 100e-6;
/// Two links agree on a step within so many standard deviations, plus these seconds. Judged, and the specification's
/// jitter of both.
pub const AGREEING_SIGMAS: f64 = 4.0;
pub const AGREEING_JITTER_S: f64 = 4e-6;

// New parameters.

/// Periods have the same interval if they differ by less than this share, or these seconds. Derived: a good clock's
/// error, and half the finest step of an interval.
pub const SAME_PERIOD: f64 = 2e-4;
pub const HALF_STEP_S: f64 = 60e-6;
/// A lock that fails before so many sightings have fitted it was never right. Tuned.
pub const PROVEN_BY: u64 = 4;
/// The most events in which a link that skips some is taken to use one. Judged.
pub const MAX_SKIPPED_FACTOR: u32 = 4;
/// How many sightings an audit looks at. Tuned.
pub const AUDITED: usize = 24;
/// How many of those may be strays under a period that is to replace the present one. Judged.
pub const AUDITED_STRAYS: usize = 3;
/// So many gaps in a row that skip the same cycles of CSA#1 are no accident. Fewer will do just after a step, which
/// is how a new interval begins. Tuned.
pub const SKIPPING_GAPS: usize = 10;
pub const SKIPPING_GAPS_AFTER_STEP: usize = 4;
