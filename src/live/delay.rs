//! How long a packet takes from the arrival of its last sample to the forecast that uses it.

use std::collections::VecDeque;
use std::time::Duration;

use crate::input::arrival::HostInstant;
use crate::output::stream::Delay;
use crate::statistics::LogHistogram;
use crate::time::Time;

/// The histogram starts here, and each bin is just under 1 % wider than the last.
const SHORTEST_S: f64 = 1e-6;
const BINS_PER_DECADE: u32 = 232;
/// Arrivals are remembered for longer than the receiver holds any packet back.
const MEMORY: Duration = Duration::from_secs(1);

pub(super) struct DelayMeter {
    /// The end of each recent run, and when it arrived.
    runs: VecDeque<(Time, HostInstant)>,
    /// The ends of the packets that no forecast has used yet.
    waiting: Vec<Time>,
    delays_s: LogHistogram,
}

impl DelayMeter {
    pub fn new() -> Self {
        Self { runs: VecDeque::new(), waiting: Vec::new(), delays_s: LogHistogram::new(BINS_PER_DECADE, SHORTEST_S) }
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
                self.delays_s.add(host.seconds_since(arrival).max(0.0));
            }
        }
        self.runs.drain(..self.runs.partition_point(|&(end, _)| end < time - MEMORY));
    }

    /// Each figure is rounded up, by at most one per cent.
    pub fn summary(&self) -> Option<Delay> {
        let quantile = |share| self.delays_s.quantile(share);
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
            assert!((truth..truth * 1.01).contains(&measured), "{measured} for {truth}");
        }
    }
}
