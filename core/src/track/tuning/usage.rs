//! Which events a link uses, and for how long.

// Scoring the forecasts.

/// How many outcomes are kept. Judged: twelve of each phase of the longest period.
pub const OUTCOMES_KEPT: usize = 384;
/// The share of events that a receiver is allowed to miss altogether: in any case, for each share that it hears
/// only in part, and where no answers show that. Judged from the real captures, which miss up to 11 % of events
/// where up to 27 % lack their first packet.
pub const LEAST_LOSS: f64 = 0.03;
pub const LOSS_PER_PARTLY_HEARD: f64 = 1.5;
pub const UNSEEN_LOSS: f64 = 0.12;
/// How fast the shares of events that are answered, and heard only in part, are learned, per event. Judged.
pub const LOSS_LEARNING_RATE: f64 = 0.01;
/// A share of skipped events that is too small for a profile. Judged.
pub const NEGLIGIBLE_SKIPS: f64 = 0.03;
/// A profile is fitted again after so many outcomes, and after one that it gave less than this probability. Judged.
pub const REFIT_AFTER: usize = 16;
pub const REFIT_BELOW: f64 = 0.15;
/// The odds on a change from which the outcomes before it are dropped. Judged.
pub const SURE_CHANGE_ODDS: f64 = 1e4;
/// How many events after each subrated event are scored, where the factor is too large to score all. Judged.
pub const SCORED_CONTINUATIONS: i64 = 8;
/// The probability that the rule for continuation events is broken, as by a packet that was not heard. Judged.
pub const CONTINUATION_ERROR: f64 = 0.03;
/// The share of events that is taken to be used after a change that is yet to come, and the fewest events that a
/// link's changes are taken to have been spread over. Judged.
pub const USAGE_AFTER_CHANGE: f64 = 0.4;
pub const LEAST_WATCHED_EVENTS: f64 = 1000.0;
/// How many outcomes pass, on average, before a change in usage shows. Tuned on NimBLE's subrating.
pub const UNNOTICED_OUTCOMES: f64 = 5.0;
/// The longest silence that is scored, in events, whatever the subrate factor. Judged for cost.
pub const MAX_SCORED_SILENCE: i64 = 4096;
/// A new lock is scored on so many of the sightings that it was found from. Judged for cost.
pub const SCORED_AT_LOCK: usize = 64;
/// Subrating is revised after so many events. Tuned for cost.
pub const REVISE_SUBRATING_EVERY: u64 = 8;
/// A gap of this many usual ones between sightings may be the start of subrating. Tuned.
pub const LONG_GAP: f64 = 4.0;

// The profile of the events used.

/// The longest period tried, in events. Judged: it covers intervals whose ratio reduces to 32 or less.
pub const MAX_PERIOD: u16 = 32;
/// `(a, b)` of a phase, in events. Judged: most phases are nearly always used, or nearly never.
pub const ANY_PHASE: (f64, f64) = (0.3, 0.3);
/// `(a, b)` of a phase that is used but for losses, and of one that subrating leaves out. Judged.
pub const USED_PHASE: (f64, f64) = (8.0, 0.25);
pub const UNUSED_PHASE: (f64, f64) = (0.01, 3.0);
/// `(a, b)` of a phase that is used only if continuation events carry data in their turn. Judged.
pub const CONTINUED_PHASE: (f64, f64) = (0.1, 1.5);
/// How many continuation events usually follow each other. Judged.
pub const CONTINUATION_RUN: f64 = 4.0;
/// The prior odds of a known subrating against all else. Judged.
pub const SUBRATING_ODDS: f64 = 100.0;
/// The probability of a change after any one outcome. Judged.
pub const USAGE_HAZARD: f64 = 5e-4;
/// Periods with less posterior probability are dropped. Judged.
pub const LEAST_PERIOD_WEIGHT: f64 = 0.01;
/// For subrating: the shares of events that count as always and as never used, and the unused ones that must have been
/// scored. Tuned on a central whose links collide, which can look subrated for a while.
pub const ALWAYS_USED: f64 = 0.85;
pub const NEVER_USED: f64 = 0.02;
pub const LEAST_UNUSED_OUTCOMES: f64 = 24.0;

// Subrating.

/// How many of the latest sightings are weighed. Judged.
pub const SUBRATING_WINDOW: usize = 48;
/// The share of a subrated connection's events that are not continuation events. Judged.
pub const SUBRATED_SHARE: f64 = 0.8;
/// The test's bounds, in nats. A plain connection is tested at every event, and must not pass by chance. Tuned.
pub const SUBRATING_ACCEPTED: f64 = 17.0;
pub const SUBRATING_REJECTED: f64 = -8.0;

// Lengths of events.

/// How many events are kept. Judged.
pub const LENGTHS_KEPT: usize = 100;
/// The share of events that may outlast a forecast's duration. It is part of the forecast's definition.
pub const OUTLASTING: f64 = 0.05;
/// There are two states if the longest event is this many times a short one. Judged.
pub const BURST_RATIO: f32 = 2.5;
/// Values of `λ`, each with its prior. Judged around 0.96, which was measured on real transfers.
pub const PERSISTENCES: [(f64, f64); 5] = [(0.0, 0.3), (0.5, 0.1), (0.85, 0.15), (0.96, 0.3), (0.99, 0.15)];

// Subevents and response slots.

/// The most subevents of an isochronous event, and of PAwR. Specification.
pub const MAX_SUBEVENTS: usize = 31;
pub const MAX_PAWR_SUBEVENTS: usize = 128;
/// The least spacing, in seconds. Specification: the shortest packet and T_MSS.
pub const MIN_SPACING_S: f64 = 190e-6;
/// Sightings that a spacing must explain. Tuned.
pub const MIN_SUBEVENT_SIGHTINGS: usize = 3;
/// The earliest subevent heard is taken to be one of the first so many. Tuned.
pub const MAX_FIRST_INDEX: u32 = 3;
/// The jitter within an event, in s². Specification.
pub const ACTIVE_JITTER_VARIANCE: f64 = 2e-6 * 2e-6;
/// Counts of subevents are halved on reaching this, so that they follow a change. Judged.
pub const SUBEVENT_MEMORY: f32 = 256.0;
/// The share of subevents that are not where their rule puts them, as after a new map. Judged.
pub const RULE_MISSES: f64 = 0.1;
/// The most that a rule can lead or trail free choice by, in nats, so that it can change. Judged.
pub const RULE_LEAD: f64 = 16.0;
/// By how many standard deviations a subevent must be rarer than the anchor to be taken as optional. Judged.
pub const OPTIONAL_SIGMAS: f32 = 2.5;
/// The most slots that are followed for one train; the least used make way. Judged.
pub const MAX_RESPONSE_SLOTS: usize = 1024;
/// Responses that start within this many seconds are in one slot. Specification: under half the least spacing.
pub const SAME_SLOT_S: f64 = 100e-6;
/// The memory of a slot's count, in events that could have been heard. Judged.
pub const RESPONSE_MEMORY: f64 = 32.0;
