//! The rate at which a radio's samples really arrive. Some drivers lose samples without a word.
//!
//! The lag is the host's time less the duration of the samples so far. Delay only adds to it and passes, so its lower
//! envelope is level for a sound radio, apart from the skew of two crystals, and climbs by whatever is lost.

use std::collections::VecDeque;

use crate::input::arrival::HostInstant;

/// Each stretch of this many seconds contributes its least lag. Judged: it spans dozens of a driver's buffers.
const STRETCH_S: f64 = 0.5;
/// 20 s, so that a fault that has been mended soon stops showing. Judged.
const STRETCHES_KEPT: usize = 40;
/// A climb from one stretch to the next, in seconds, that is eight times what two crystals 500 ppm apart would make.
const LEAST_CLIMB_S: f64 = 2e-3;
/// Fewer climbs than this are single mishaps, and no fault of the rate. Judged.
const CLIMBS_FOR_SHORTFALL: usize = 3;

#[derive(Clone, Copy)]
struct Lag {
    host_s: f64,
    lag_s: f64,
}

/// What arrived over the last 20 s or less.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct ArrivalRate {
    /// Of the samples that the rate promises.
    pub share: f64,
    /// Whether samples go missing again and again.
    pub is_short: bool,
}

#[derive(Default)]
pub(super) struct ArrivalRateMeter {
    start: Option<HostInstant>,
    arrived_s: f64,
    closed: VecDeque<Lag>,
    /// When the open stretch began, and its least lag.
    open: Option<(f64, Lag)>,
}

impl ArrivalRateMeter {
    /// Notes that `duration_s` more of samples had come by `arrival`. Now and then it gives the rate.
    pub fn observe(&mut self, duration_s: f64, arrival: HostInstant) -> Option<ArrivalRate> {
        let host_s = arrival.seconds_since(*self.start.get_or_insert(arrival));
        self.arrived_s += duration_s;
        let lag = Lag { host_s, lag_s: host_s - self.arrived_s };
        let (opened_s, least) = self.open.get_or_insert((host_s, lag));
        if lag.lag_s < least.lag_s {
            *least = lag;
        }
        if host_s < *opened_s + STRETCH_S {
            return None;
        }
        self.closed.truncate(STRETCHES_KEPT - 1);
        self.closed.push_front(*least);
        self.open = None;
        self.rate()
    }

    fn rate(&self) -> Option<ArrivalRate> {
        let (newest, mut older) = (*self.closed.front()?, self.closed.iter().skip(1));
        // A stretch that lags more than a later one was merely late.
        let (floor_s, climbs) = older.clone().fold((newest.lag_s, 0), |(floor_s, climbs), earlier| {
            (floor_s.min(earlier.lag_s), climbs + usize::from(earlier.lag_s < floor_s - LEAST_CLIMB_S))
        });
        let oldest = older.next_back().filter(|_| self.closed.len() > CLIMBS_FOR_SHORTFALL)?;
        let climb_s = newest.lag_s - if floor_s < newest.lag_s { floor_s } else { oldest.lag_s };
        Some(ArrivalRate {
            share: 1.0 - climb_s / (newest.host_s - oldest.host_s),
            is_short: climbs >= CLIMBS_FOR_SHORTFALL,
        })
    }
}

impl ArrivalRate {
    /// What is wrong, for a radio that is set to `rate_hz`.
    pub fn complaint(self, rate_hz: f64) -> String {
        let (percent, promised, real) = (100.0 * self.share, rate_hz / 1e6, self.share * rate_hz / 1e6);
        format!("only {percent:.1} % of the samples arrive, {real:.2} of {promised} MS/s")
    }

    /// A rate with a fifth to spare, in even MS/s, since each channel takes two.
    pub fn remedy(self, rate_hz: f64) -> String {
        let safe = ((0.8 * self.share * rate_hz / 2e6).floor() * 2.0).max(2.0);
        format!("use --rate {safe}M or less, or give the radio a faster port of its own")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The rates given for ten seconds of buffers of 10 ms, each of which arrives at `host_s` of its end.
    fn rates(host_s: impl Fn(f64) -> f64) -> Vec<ArrivalRate> {
        let (mut meter, start) = (ArrivalRateMeter::default(), HostInstant::now());
        (1..=1000)
            .filter_map(|index| meter.observe(0.01, start.plus_seconds(host_s(0.01 * f64::from(index)))))
            .collect()
    }

    #[test]
    fn finds_a_steady_shortfall_and_one_that_comes_in_steps() {
        assert!(rates(|time| 3.0 * time).iter().all(|rate| rate.is_short && (rate.share - 1.0 / 3.0).abs() < 1e-6));
        let stepped = rates(|time| time + 0.0065 * (time / 2.0).floor()).pop().unwrap();
        assert!(stepped.is_short && (0.996..0.998).contains(&stepped.share), "{stepped:?}");
    }

    #[test]
    fn skew_a_backlog_or_one_loss_is_no_shortfall() {
        let skewed = rates(|time| time * 1.0005);
        let stalled = rates(|time| if (4.0..4.9).contains(&time) { 4.9 } else { time });
        let broken = rates(|time| if time > 5.0 { time + 2.0 } else { time });
        assert!(skewed.iter().all(|rate| (rate.share - 0.9995).abs() < 1e-6), "{skewed:?}");
        assert!(
            [skewed, stalled, broken].iter().all(|rates| rates.len() > 10 && !rates.iter().any(|rate| rate.is_short))
        );
    }
}
