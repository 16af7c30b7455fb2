//! How long a packet takes from the arrival of its last sample to the forecast that uses it.

use std::collections::VecDeque;
use std::time::Duration;

use crate::input::arrival::HostInstant;
use crate::output::stream::Delay;
use crate::time::Time;

/// The histogram starts here, and each bin is this much wider than the last, up to some minutes.
const SHORTEST_S: f64 = 1e-6;
const BIN_RATIO: f64 = 1.01;
const BINS: usize = 2000;
/// Arrivals are remembered for longer than the receiver holds any packet back.
const MEMORY: Duration = Duration::from_secs(1);

pub(super) struct DelayMeter {
    /// The end of each recent run, and when it arrived.
    runs: VecDeque<(Time, HostInstant)>,
    /// The ends of the packets that no forecast has used yet.
    waiting: Vec<Time>,
    counts: Vec<u64>,
}

impl DelayMeter {
    pub fn new() -> Self {
        Self { runs: VecDeque::new(), waiting: Vec::new(), counts: vec![0; BINS] }
    }

    pub fn arrived(&mut self, end: Time, arrival: HostInstant) {
        self.runs.push_back((end, arrival));
    }

    pub fn heard(&mut self, packet_end: Time) {
        self.waiting.push(packet_end);
    }

    /// The forecast for the input up to `time` was handed on at `host`.
    pub fn forecast_made(&mut self, time: Time, host: HostInstant) {
        for packet_end in self.waiting.drain(..) {
            let run = self.runs.get(self.runs.partition_point(|&(end, _)| end < packet_end)).or(self.runs.back());
            if let Some(&(_, arrival)) = run {
                let bin = (host.seconds_since(arrival) / SHORTEST_S).log(BIN_RATIO).ceil() as usize;
                self.counts[bin.min(BINS - 1)] += 1;
            }
        }
        self.runs.drain(..self.runs.partition_point(|&(end, _)| end < time - MEMORY));
    }

    /// Each figure is rounded up, by at most one per cent.
    pub fn summary(&self) -> Option<Delay> {
        let total: u64 = self.counts.iter().sum();
        let quantile = |share: f64| {
            let mut below = 0;
            let bin = self.counts.iter().position(|count| {
                below += count;
                below > 0 && below as f64 >= share * total as f64
            });
            Some(SHORTEST_S * BIN_RATIO.powi(bin? as i32))
        };
        Some(Delay { median_s: quantile(0.5)?, p99_s: quantile(0.99)?, max_s: quantile(1.0)? })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_each_packet_from_the_run_that_holds_its_end() {
        let (mut meter, start) = (DelayMeter::new(), HostInstant::now());
        assert!(meter.summary().is_none());
        for millis in (1..=200).map(f64::from) {
            meter.arrived(Time::from_secs_f64(millis / 1e3), start.plus_seconds(millis / 1e3));
            meter.heard(Time::from_secs_f64((millis - 0.5) / 1e3));
        }
        meter.forecast_made(Time::from_secs_f64(0.2), start.plus_seconds(0.201));
        let Delay { median_s, p99_s, max_s } = meter.summary().unwrap();
        for (measured, truth) in [(median_s, 0.1), (p99_s, 0.198), (max_s, 0.2)] {
            assert!((truth..truth * BIN_RATIO).contains(&measured), "{measured} for {truth}");
        }
    }
}
