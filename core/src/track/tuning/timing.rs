//! Finding a period, and keeping time.

use crate::clock::ClockNoise;

// The period search.

/// The fewest and the most gaps between sightings that are weighed. Tuned.
pub const MIN_GAPS: usize = 4;
pub const MAX_GAPS: usize = 24;
/// The most events that one of the shortest gaps is taken to span. Derived: about two cycles of CSA#1.
pub const MAX_DIVISOR: u32 = 72;
/// In seconds. Specification: 375 µs, less a clock's error.
pub const SHORTEST_PERIOD_S: f64 = 370e-6;
/// Kinds of clock, each with its prior odds. Tuned.
pub const CLOCK_KINDS: [(ClockNoise, f64); 3] =
    [(ClockNoise::STEADY, 1.0), (ClockNoise::WANDERING, 0.37), (ClockNoise::ERRATIC, 0.05)];
/// The shares of gaps between true anchors, with a late packet at one end, and with a stray at one end. Tuned.
pub const EXACT_GAPS: f64 = 0.8;
pub const LATE_GAPS: f64 = 0.15;
pub const STRAY_GAPS: f64 = 0.05;
/// How late such a packet is, in s². Judged: half a packet of full length.
pub const LATE_VARIANCE: f64 = 1e-3 * 1e-3;
/// The odds at which a trial period is given up. Tuned for cost.
pub const HOPELESS_ODDS: f64 = 1e-3;
/// In nats: the score that accepts the best period, and its lead over any other. Tuned.
pub const PERIOD_ACCEPTED: f64 = 7.0;
pub const PERIOD_LEAD: f64 = 1.8;
/// No link sends more than this share of its events on one channel. Derived: a map has at least two.
pub const MOST_ON_ONE_CHANNEL: f64 = 0.55;
/// Strays in a row after which a period no longer holds. Tuned.
pub const STRAYS_IN_A_ROW: usize = 3;
/// The shares of CSA#1's cycles heard from which a fine interval, and any interval on a good clock, is believed. Tuned.
pub const NEARLY_ALL_CYCLES: f64 = 0.7;
pub const SOME_CYCLES: f64 = 0.15;
/// The fewest sightings on which a fine interval is believed. Derived: a map of four channels can put ten in an even row.
pub const FINE_CYCLES: usize = 12;
/// The largest error of any clock, and of a good one, as shares. Measured: InSecTT's HackRF is 4,500 ppm slow.
/// Specification: 500 ppm, with room for the receiver's.
pub const ANY_CLOCK_ERROR: f64 = 0.01;
pub const GOOD_CLOCK_ERROR: f64 = 700e-6;

// The period of an isochronous stream.

/// The shortest ISO_Interval, in units of 1.25 ms. Specification.
pub const SHORTEST_STREAM_UNITS: usize = 4;
/// How many intervals are looked into, and the fewest sightings of one subevent that make a chain. Tuned.
pub const STREAM_INTERVALS_TRIED: usize = 3;
pub const MIN_CHAIN: usize = 5;
/// How far a gap may be from a whole number of units: in seconds, and for each second of it. Specification: the active
/// clock's jitter and drift, with room for the receiver's.
pub const STREAM_JITTER_S: f64 = 8e-6;
pub const STREAM_RATE_ERROR: f64 = 100e-6;

// The nominal interval.

/// The share of links, and the standard deviation of their rate about the receiver's skew: on a crystal, and on an RC
/// oscillator. Judged from the specification's classes of sleep clock.
pub const LINK_CLOCKS: [(f64, f64); 2] = [(0.7, 45e-6), (0.2, 250e-6)];
/// The same for a receiver whose clock is far off in a way that is not yet known. Measured on InSecTT's HackRF set.
pub const POOR_RECEIVER: (f64, f64) = (0.1, 4000e-6);
/// A clock that is far off is unsteady too, by this share of its skew. Tuned.
pub const SKEW_UNSTEADINESS: f64 = 0.15;
/// The odds of Core 6.2's intervals against the usual: whole units below 7.5 ms, and finer steps. Judged.
pub const SHORT_INTERVAL_ODDS: f64 = 0.05;
pub const FINE_INTERVAL_ODDS: f64 = 0.0005;

// Which event a packet belongs to.

/// The share of sightings that belong to no event. Tuned.
pub const STRAY_SIGHTINGS: f64 = 0.003;
/// Of sightings of each side, the share that follow unheard data and so come late by an unknown time. Tuned.
pub const LATE_CENTRAL: f64 = 0.003;
pub const LATE_PERIPHERAL: f64 = 0.2;
/// How late such a packet can be on an uncoded PHY, in seconds. Derived: the longest packet, and a little more.
pub const LATEST_S: f64 = 2.5e-3;
/// Events cannot be told apart once the standard deviation is this share of the period. Derived: 2.5 sigmas each way.
pub const AMBIGUOUS_SIGMA: f64 = 0.2;
/// No clock is wrong by this share. Judged: the bound keeps time running forwards whatever the input.
pub const MAX_RATE: f64 = 0.05;
/// The share of anchors at which a clock jumps, and the variance of a jump, in s². Judged: a sleep clock ticks in 30.5
/// µs.
pub const CLOCK_JUMPS: f64 = 0.001;
pub const TICK_VARIANCE: f64 = 20e-6 * 20e-6;

// The Kalman filter.

/// The standard deviation of a link's rate against the receiver's, before any is measured. Specification: up to 500
/// ppm.
pub const UNKNOWN_RATE: f64 = 300e-6;
/// A variance that falls by this factor was never right. Tuned.
pub const FAR_STEADIER: f64 = 50.0;
/// An anchor further out than this many standard deviations is not on time. Tuned.
pub const SURPRISING_SIGMAS: f64 = 6.0;

// The joint filter.

/// Tuned for cost, which goes with its square.
pub const LINKS_PER_FILTER: usize = 6;
/// A link with this many anchors knows its noise well enough to bound the receiver's. Tuned.
pub const WELL_MEASURED: usize = 48;
/// Noises are compared by what they add in so many seconds. Judged: a usual gap on one channel.
pub const COMPARED_OVER_S: f64 = 0.5;
/// Variances within this factor may differ by chance alone. Tuned.
pub const CHANCE_RATIO: f64 = 8.0;
/// The least share of the common noise that is taken for a link's own. Tuned.
pub const LEAST_OWN_NOISE: f64 = 0.002;
/// The share that each anchor leaves of the weight of those before it. Tuned.
pub const CLOCK_MEMORY: f64 = 0.985;
/// By how many nats a link must do better alone for that to be believed. Tuned.
pub const BETTER_ALONE: f64 = 3.0;

// Learning a clock's noise.

/// The most anchors that are kept, and the fewest that are fitted. Tuned for cost.
pub const OFFSETS_KEPT: usize = 192;
pub const MIN_OFFSETS: usize = 5;
/// The noise is fitted each time the anchors have doubled, and at least after so many. Tuned for cost.
pub const MAX_OFFSETS_BETWEEN_FITS: usize = 256;
/// Variances that say nothing of the rate, and nothing of the offset, in s². Derived: beyond any clock.
pub const FREE_RATE: f64 = 1e-5;
pub const FREE_OFFSET: f64 = 1e-4;
/// The factors by which the search moves a variance, coarse to fine. Tuned for cost.
pub const SEARCH_STEPS: [f64; 3] = [30.0, 4.0, 1.5];
/// The bounds on `r`, `q1` and `q2` of the [clock model](crate::clock). Short series would otherwise be taken for
/// perfect. Judged from good crystals and stamps, and from the worst receivers.
pub const LEAST_NOISE: [f64; 3] = [0.25e-6 * 0.25e-6, 0.05e-6 * 0.05e-6, 0.02e-6 * 0.02e-6];
pub const MOST_NOISE: [f64; 3] = [1e-3 * 1e-3, 3e-3 * 3e-3, 3e-3 * 3e-3];
/// The cost of an e-fold in each variance, in nats. Sparse anchors on a wandering clock say little of jitter, and a
/// needless jitter would keep links from helping each other. Tuned.
pub const VARIANCE_PENALTY: [f64; 3] = [0.3, 0.1, 0.1];
/// A packet that passes for the anchor is at least so many seconds late. Specification: T_IFS.
pub const LEAST_LATE_S: f64 = 150e-6;
/// So many late packets in a row show that the anchors have moved. Tuned.
pub const MAX_LATE_IN_A_ROW: usize = 4;
/// Per second of error: the density of late anchors, and of those that restart the filter. Judged: 5 % over 2.5 ms.
pub const LATE_DENSITY: f64 = 20.0;
pub const ASTRAY_DENSITY: f64 = 1.0;
/// The prior odds against a step at any one sample, in nats. Judged.
pub const STEP_COST: f64 = 6.0;

// Steps in the rate.

/// The standard deviation of a step in the rate. Measured on real links, which step by up to 220 ppm.
pub const RATE_STEP: f64 = 130e-6;
/// The innovation, in standard deviations, that may be the start of a step. Tuned on simulated and real steps.
pub const STEP_SIGMAS: f64 = 4.0;
/// Anchors after a step from which its size is known. Judged.
pub const STEP_MEASURED_BY: u8 = 6;
/// The time in which a link's steps are taken to have happened, at least, in seconds. Judged.
pub const LEAST_WATCHED_S: f64 = 10.0;
/// How fast the mean normalised innovation squared (NIS) follows, per anchor, and the most that one counts. Judged.
pub const NIS_LEARNING_RATE: f64 = 0.1;
pub const MOST_NIS: f64 = 50.0;
/// A mean NIS that chance does not give. Derived: three standard deviations above 1 at that rate.
pub const INCONSISTENT_NIS: f64 = 2.0;
