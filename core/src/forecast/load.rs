//! The traffic in a band that keeps no known schedule: exponential smoothing, with Bayesian model averaging over
//! its memory.
//!
//! The recent past is cut into blocks. For a slot of length `L`, `x[i]` is the share of the moments in block `i` at
//! which such a slot would have ended clear. That needs no model of the arrivals, so it holds for traffic that comes
//! in clumps. For each memory `τ`, the forecast is the mean of `x` with weights `exp(−age / τ)`. The forecasts are
//! averaged by the Gaussian likelihood of their own past errors at about the same lead, so that a steady load gets a
//! long memory and one that has just changed a short one. It assumes that the load is independent of the schedules.

use std::collections::HashMap;
use std::time::Duration;

use crate::burst::Extent;
use crate::time::Time;
use crate::track::emitters::{EmitterTracker, Sender};

/// How far back the load is measured.
const MEMORY: Duration = Duration::from_secs(60);
/// A band that was heard for less than this many seconds is not known.
const LEAST_HEARD_S: f64 = 1e-3;
/// A block lasts this many seconds, or two slots if that is more.
const BLOCK_S: f64 = 0.1;
/// The memories and the leads, in blocks.
const MEMORIES: [f64; 5] = [1.5, 5.0, 20.0, 80.0, 1000.0];
const LEADS: [usize; 3] = [1, 4, 16];
/// The errors are forgotten over this many blocks. Chosen by judgement.
const ERROR_MEMORY: f64 = 100.0;
/// Longer slots than this share of the time heard are extrapolated.
const LONGEST_SHARE: f64 = 1.0 / 16.0;

pub(super) struct BandLoad {
    /// When the band was busy, in seconds of time heard, in order and apart.
    busy: Vec<(f64, f64)>,
    heard_s: f64,
    /// The end of a burst that is still on the air.
    pub busy_until: Time,
    /// For each length of slot that was asked about, in nanoseconds, the probability at each of the [`LEADS`].
    known: HashMap<u64, [f64; LEADS.len()]>,
}

impl BandLoad {
    /// Measures what the senders for which `counts` holds did on `extent`, unless it was not heard lately.
    pub fn measure(
        emitters: &EmitterTracker,
        extent: Extent,
        now: Time,
        counts: impl Fn(Sender, Extent) -> bool,
    ) -> Option<Self> {
        let from = (now - MEMORY).max(emitters.history.complete_since);
        let stretches = emitters.sensing.stretches(extent.channels_to_hear(), from, now);
        let inside = emitters.history.since(from).filter(|heard| heard.extent.overlaps(extent));
        let (mut spans, mut busy_until) = (Vec::new(), Time::MIN);
        for heard in inside {
            busy_until = busy_until.max(heard.end());
            spans.extend(counts(heard.sender, heard.extent).then(|| (heard.time, heard.end())));
        }
        spans.sort_unstable();

        let (mut busy, mut heard_s) = (Vec::<(f64, f64)>::new(), 0.0);
        let mut spans = spans.into_iter().peekable();
        for (open, close) in stretches {
            while let Some((start, end)) = spans.next_if(|(start, _)| *start < close) {
                let [start_s, end_s] = [start, end].map(|time| heard_s + time.clamp(open, close).seconds_since(open));
                match busy.last_mut() {
                    _ if end < open => {}
                    Some(last) if last.1 >= start_s => last.1 = last.1.max(end_s),
                    _ => busy.push((start_s, end_s)),
                }
            }
            heard_s += close.seconds_since(open);
        }
        (heard_s >= LEAST_HEARD_S).then_some(Self { busy, heard_s, busy_until, known: HashMap::new() })
    }

    /// The probability that it leaves a slot of this `length` clear, `lead_s` seconds ahead.
    pub fn clear(&mut self, length: Duration, lead_s: f64) -> f64 {
        let length_s = length.as_secs_f64().max(1e-9);
        let measured_s = length_s.min(LONGEST_SHARE * self.heard_s);
        let key = (measured_s * 1e9) as u64;
        if !self.known.contains_key(&key) {
            let shares = self.clear_shares(measured_s);
            // The Jeffreys prior: even an empty band is only known to be as empty as it was long heard.
            let prior = self.heard_s / (self.heard_s + measured_s / 2.0);
            self.known.insert(key, LEADS.map(|lead| prior * smoothed(&shares, lead)));
        }
        let blocks_ahead = lead_s / self.block_s(measured_s);
        let lead = LEADS.iter().position(|&lead| blocks_ahead < 2.0 * lead as f64).unwrap_or(LEADS.len() - 1);
        self.known[&key][lead].powf(length_s / measured_s)
    }

    /// The same for windows, each of which has a length of its own: between the powers of two microseconds, the
    /// logarithm is interpolated.
    pub fn clear_roughly(&mut self, length: Duration, lead_s: f64) -> f64 {
        let micros = (length.as_secs_f64() * 1e6).max(1.0);
        let shorter = micros.log2().floor().exp2();
        let [low, high] =
            [shorter, 2.0 * shorter].map(|micros| self.clear(Duration::from_micros(micros as u64), lead_s));
        let part = micros / shorter - 1.0;
        low.powf(1.0 - part) * high.powf(part)
    }

    fn block_s(&self, length_s: f64) -> f64 {
        BLOCK_S.max(2.0 * length_s).min(self.heard_s - length_s)
    }

    /// `x`, oldest first. The last block ends now.
    fn clear_shares(&self, length_s: f64) -> Vec<f64> {
        let block_s = self.block_s(length_s);
        let mut shares = vec![0.0; (((self.heard_s - length_s) / block_s) as usize).max(1)];
        let origin_s = self.heard_s - block_s * shares.len() as f64;
        let opens = [0.0].into_iter().chain(self.busy.iter().map(|span| span.1));
        let closes = self.busy.iter().map(|span| span.0).chain([self.heard_s]);
        for (open, close) in opens.zip(closes) {
            let [from, until] = [open + length_s, close].map(|seconds| ((seconds - origin_s) / block_s).max(0.0));
            for (block, share) in shares.iter_mut().enumerate().take(until.ceil() as usize).skip(from as usize) {
                *share += (until.min(block as f64 + 1.0) - from.max(block as f64)).max(0.0);
            }
        }
        shares
    }
}

/// The forecast of `shares`, `lead` blocks after the last.
fn smoothed(shares: &[f64], lead: usize) -> f64 {
    let forgetting = (-1.0 / ERROR_MEMORY).exp();
    let mut scored = 0.0;
    let fits = MEMORIES.map(|memory| {
        let (decay, mut sum, mut weight, mut squares) = ((-1.0 / memory).exp(), 0.0, 0.0, 0.0);
        scored = 0.0;
        for (block, share) in shares.iter().enumerate() {
            (sum, weight) = (decay * sum + share, decay * weight + 1.0);
            if let Some(later) = shares.get(block + lead) {
                (squares, scored) = (forgetting * squares + (later - sum / weight).powi(2), forgetting * scored + 1.0);
            }
        }
        (sum / weight, squares + 1e-9, memory)
    });
    let least = fits.iter().map(|fit| fit.1).fold(f64::INFINITY, f64::min);
    // Without evidence, a longer memory is preferred.
    let weights = fits.map(|(_, squares, memory)| (least / squares).powf(scored / 2.0) * memory.sqrt());
    let mean = fits.iter().zip(weights).map(|(fit, weight)| fit.0 * weight).sum::<f64>() / weights.iter().sum::<f64>();
    mean.clamp(0.0, 1.0)
}
