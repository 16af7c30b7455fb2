//! Finding the hop sequence and the channel map.

use std::ops::RangeInclusive;

// The hop sequence.

/// The fewest events that are searched. Tuned.
pub const MIN_EVENTS: usize = 5;
/// The score, in nats, from which events are believed to repeat every 37. Tuned.
pub const PERIODIC: f64 = 8.0;
/// By how many nats a sequence's quick score must beat the number that were tried. It is more for CSA#1, which a few
/// events of a CSA#2 link with a small map can resemble. Tuned.
pub const SEQUENCE_ACCEPTED: f64 = 5.0;
pub const CSA1_ACCEPTED: f64 = 7.5;
/// How many nats behind the best a quick score may be and still get a full look, and how many do. Tuned for cost.
pub const FINALIST_REACH: f64 = 6.0;
pub const FINALISTS: usize = 6;
/// By how many nats the full score must beat the next sequence's. Derived: 99 to 1.
pub const SEQUENCE_LEAD: f64 = 4.6;
/// The share of the sightings that a sequence and its likeliest map must account for. Tuned.
pub const LEAST_EXPLAINED: f64 = 0.75;
/// The quick score is too blunt for a map of fewer channels. With so many events, explaining this share will do. Tuned.
pub const TINY_MAP: f64 = 6.0;
pub const TINY_MAP_EVENTS: usize = 48;
pub const TINY_MAP_EXPLAINED: f64 = 0.94;
/// The threat score that another sequence needs, and its lead over the present one. Judged.
pub const GOOD_THREAT_SCORE: f64 = 0.75;
pub const THREAT_SCORE_LEAD: f64 = 0.2;
/// The shares of CSA#1's events that are not remapped: in a sparse map, and in a nearly full one. Tuned.
pub const CSA1_DIRECT_SHARES: [f64; 2] = [0.4, 0.95];

// CSA#2's counter.

/// The most events that are scored. Tuned for cost.
pub const MAX_COUNTER_EVENTS: usize = 96;
/// How far apart two random numbers of one window lie, in windows, with the share that do. The rest are leaks. The
/// wider bound allows for a window that was taken too narrow. Tuned.
pub const NEAR_DRAWS: (f64, f64) = (0.5, 0.6);
pub const FAR_DRAWS: (f64, f64) = (1.3, 0.35);
/// The bounds on the share of events that are assumed not to be remapped. Tuned.
pub const CSA2_DIRECT_SHARE: RangeInclusive<f64> = 0.08..=0.8;

// CSA#1's cycle.

/// The bounds on the log odds that a slot is on its channel, in nats, so that it can change. Tuned.
pub const LEAST_SLOT_ODDS: f32 = -4.5;
pub const MOST_SLOT_ODDS: f32 = 9.0;
/// What a sound and a damaged sighting add to them. One alone may be a leak, and is not believed. Tuned.
pub const SLOT_GAIN: f32 = 4.0;
pub const DAMAGED_SLOT_GAIN: f32 = 2.5;
/// Losses come in bursts, so no miss is trusted more than this share of events heard allows. Tuned.
pub const MAX_CYCLE_DETECTION: f32 = 0.8;
/// How fast that share is learned, per event. Judged.
pub const DETECTION_LEARNING_RATE: f32 = 0.03;
/// The cycles that a repeat is looked for in, and the probability of finding it. Tuned.
pub const REPEAT: (i64, f64) = (4, 0.9);

// The prior over maps.

/// The shares of links that use all channels, that use any at random, and that leave out runs of channels, as those do
/// that avoid Wi-Fi. Judged.
pub const FULL_MAPS: f64 = 0.4;
pub const SCATTERED_MAPS: f64 = 0.3;
pub const MAPS_OF_RUNS: f64 = 0.3;
/// In a map of runs, the probability that a channel differs from its neighbour. Derived: runs of about eight, as wide
/// as Wi-Fi.
pub const EDGE_PROBABILITY: f64 = 0.12;
/// The odds on a map that was announced or had settled, against all others. Tuned.
pub const EXPECTED_ODDS: f64 = 200.0;
/// After a change, the odds that the new map is the old one with a few channels flipped, and the probability that
/// any one is. Judged.
pub const NEAR_ODDS: f64 = 2.0;
pub const FLIP_PROBABILITY: f64 = 0.05;

// The likelihood of a map.

/// How many events are weighed. Derived: on one channel, that shows each unused channel about twelve times.
pub const MAP_WINDOW: usize = 448;
/// A silence of more events says that the link was out of reach, not how it hops. Judged.
pub const LONGEST_SILENCE: i64 = 400;
/// The odds against a sighting on the wrong channel, in nats, for a sound packet and for a damaged one. Tuned.
pub const HIT_GAIN: f64 = 6.0;
pub const DAMAGED_HIT_GAIN: f64 = 3.0;
/// The most nats that never hearing a channel counts against it, since it may be jammed. Judged.
pub const JAMMED_SCORE: f64 = -12.0;
/// The bounds on the share of events heard. Losses come in bursts, so no one miss is trusted more. Tuned.
pub const DETECTION_BOUNDS: RangeInclusive<f64> = 0.1..=0.9;
/// Events heard and missed that stand for what is assumed before any are counted. Judged.
pub const ASSUMED_DETECTION: (f64, f64) = (4.0, 1.0);

// The posterior.

/// How many layouts are drawn. Tuned for cost.
pub const LAYOUT_DRAWS: i32 = 32;
/// The weight of an edge between a used and an unused channel in those draws, so that both scattered maps and maps
/// of runs are drawn. Derived: the geometric mean of the two priors' weights.
pub const PROPOSAL_EDGE: f64 = 0.37;
/// The power that the sizes' approximate probabilities are raised to in those draws, lest an underrated one be missed.
/// Tuned against the exact posterior of small cases.
pub const SIZE_TEMPERING: f64 = 0.6;
/// A size of map is dropped if it leaves this many more nats unexplained than the best. Derived: more than the prior
/// can make up.
pub const SIZE_REACH: f64 = 30.0;
/// It is also dropped if its maps cannot have this much probability together. Derived: all sizes so dropped come to less
/// than a settled map leaves open.
pub const NEGLIGIBLE_SIZE: f64 = 2e-5;
/// How many maps are drawn from the layouts. Tuned for cost.
pub const MAP_DRAWS: usize = 64;
/// A map with less probability is dropped. Judged.
pub const NEGLIGIBLE_MAP: f64 = 1e-4;
/// The probability from which CSA#1 is forecast on channels that are not heard. Tuned.
pub const CSA1_FORECAST_FROM: f64 = 0.97;
/// The probability from which a forecast is scored against what is then heard. Judged.
pub const CONFIDENT: f64 = 0.9;
/// The odds on a map that has been replaced, or that another link has taken, against all others. Judged.
pub const REPLACED_ODDS: f64 = 1.0;
/// A map this probable is taken as known. Judged.
pub const SETTLED: f64 = 0.999;
/// A sighting is a surprise below this probability, and teaches nothing above that one. Tuned.
pub const SURPRISING: f64 = 0.02;
pub const UNINFORMATIVE: f64 = 0.95;
/// The posterior is reviewed whenever its sightings have tripled, within these bounds on the new ones. Tuned for cost.
pub const REVIEW_AFTER: RangeInclusive<usize> = 16..=400;
/// Forecasts take in sightings that teach nothing, for the silences between them, in so many at a time. Tuned for cost.
pub const MAX_BATCH: usize = 32;
/// A map that has settled on so many sightings is not inferred anew for one surprise, or while it explains all. Tuned
/// for cost.
pub const FIRMLY_SETTLED_BY: usize = 48;
/// The most starts that a new map is tried from at a time. Judged.
pub const MAX_ONSETS: usize = 3;

// Changes of the map.

/// In nats: what a packet on another channel adds, and what a remapped event that was foretold takes away. Derived:
/// after a change 12 % of packets surprise, against 0.4 % leaks, and 70 % of remapped events move.
pub const SURPRISE_SCORE: f64 = 3.5;
pub const REMAPPED_HIT_SCORE: f64 = 1.1;
/// The same for an event that is not remapped. Derived: a change moves a tenth of those.
pub const DIRECT_HIT_SCORE: f64 = 0.1;
/// The share of the events heard that stop coming when a run of channels is dropped. Judged.
pub const MISSES_IF_DROPPED: f64 = 0.6;
/// No receiver is trusted to miss a smaller share of events. Judged.
pub const LEAST_MISS_PROBABILITY: f64 = 0.08;
/// The sum starts anew at this level, in nats, where no map has explained it. Judged.
pub const HIGHEST_CHANGE_SCORE: f64 = 24.0;
/// How many nats short of the lead that a new map needs the sums may be, for one to be tried. Tuned.
pub const TRIAL_MARGIN: f64 = 1.5;
/// The bounds on the odds against a new map, in nats: for a link whose change is due, and for one that has shown
/// none. Tuned on simulated links.
pub const NEW_MAP_LEAD: RangeInclusive<f64> = 2.5..=8.0;
/// How many sightings' time a change is taken to have had to happen in. Tuned on simulated links.
pub const CHANGE_WINDOW: f64 = 8.0;
/// How many changes are remembered. Judged.
pub const MAP_CHANGES_KEPT: usize = 9;
/// The median time to a first change, in seconds. Judged from the real captures, most of which show none.
pub const FIRST_CHANGE_S: f64 = 200.0;
/// The shortest median, in seconds. Judged: changes are found late, and some not at all.
pub const LEAST_MEDIAN_S: f64 = 0.5;
/// The share of the channels that a change adds or drops, before any is seen. Judged.
pub const USUAL_FLIPS: f64 = 0.1;
/// The share of remapped events that a change moves. Derived: one channel more or less moves half of them.
pub const REMAPPED_MOVED: f64 = 0.7;
/// The probability that an encrypted PDU with the length of an update has changed something. Judged.
pub const ENCRYPTED_CHANGE: f64 = 0.45;
