//! Clear windows between accesses. Whatever is `pub` here is the library's API.

mod band;
mod blind_spot;

use std::time::Duration;

use serde::Serialize;

pub use band::Band;
pub use blind_spot::BlindSpot;

use super::{Access, AccessQuery, accesses};
use crate::ble::ChannelSet;
use crate::time::Time;
use crate::track::Connection;
use crate::units::{as_seconds, six_decimals_or_null};

/// Accesses this far outside the horizon are looked at too, since their guards may reach into it. Judged.
const REACH: Duration = Duration::from_millis(20);
/// An access whose probability is under this share of the risk is not looked at. Judged.
const NEGLIGIBLE_SHARE: f64 = 0.01;
/// A central that has kept its rate so far may still step it: by this share at most, and once in so many seconds.
/// Measured on 52 real links, of which five stepped; the time is judged.
const LARGEST_RATE_STEP: f64 = 220e-6;
const RATE_STEP_EVERY_S: f64 = 300.0;

/// A stretch of time in which no access is expected.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct FreeWindow {
    /// When it opens.
    #[serde(rename = "time_s")]
    pub time: Time,
    /// How long it stays open.
    #[serde(rename = "duration_s", serialize_with = "as_seconds")]
    pub duration: Duration,
    /// The probability that none of the accesses that were too unlikely to close it falls in it.
    /// It leaves out the [`BlindSpot`]s, and the risk taken at each edge.
    pub probability: f64,
    /// The probability that no radio at all touches it. It is given by
    /// [`BandForecast::windows`](crate::BandForecast::windows), where the input can tell.
    #[serde(serialize_with = "six_decimals_or_null")]
    pub overall_probability: Option<f64>,
}

impl FreeWindow {
    /// When it closes.
    pub fn end(&self) -> Time {
        self.time + self.duration
    }
}

/// A search for the times when a band is clear.
///
/// ```
/// # use std::time::Duration;
/// # use hopcast_core::{Band, FreeSearch, Tracker};
/// # let mut tracker = Tracker::new();
/// let search = FreeSearch::new(Band::ieee_802_15_4(20)?).at_least(Duration::from_millis(4));
/// for window in search.windows(&tracker.connections(), tracker.now(), Duration::from_secs(1)) {
///     println!("clear from {} to {}", window.time, window.end());
/// }
/// # Ok::<(), hopcast_core::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct FreeSearch {
    band: Band,
    least_length: Duration,
    risk: f64,
}

impl FreeSearch {
    /// The risk that is taken unless another is asked for.
    pub const DEFAULT_RISK: f64 = 0.01;
    /// No model of the timing error holds further into its tail.
    const LEAST_RISK: f64 = 1e-9;

    /// A search for windows of any length in `band`.
    pub fn new(band: Band) -> Self {
        Self { band, least_length: Duration::ZERO, risk: Self::DEFAULT_RISK }
    }

    /// Leaves out windows shorter than `length`.
    pub fn at_least(self, length: Duration) -> Self {
        Self { least_length: length, ..self }
    }

    /// Sets the accepted probability that any one access reaches into a window. An access less
    /// likely than this is ignored; the others get a guard that grows with their `sigma`, and are
    /// taken to last as long as the longest of their link's last hundred events, or of all its events
    /// if the risk is under 0.01.
    pub fn risk(self, risk: f64) -> Self {
        Self { risk: risk.max(Self::LEAST_RISK), ..self }
    }

    pub(super) fn band(&self) -> Band {
        self.band
    }

    /// The clear windows in the `horizon` after `from`, in order of time.
    pub fn windows(&self, connections: &[Connection], from: Time, horizon: Duration) -> Vec<FreeWindow> {
        let stages = connections.iter().filter_map(|link| link.schedule.as_ref()).flat_map(|schedule| &schedule.stages);
        let longest = stages
            .flat_map(|stage| stage.lengths(i64::MAX))
            .map(|lengths| lengths.at_risk(self.risk))
            .max()
            .unwrap_or_default();
        let query = AccessQuery {
            from: from - (REACH + longest),
            until: from + horizon + REACH,
            least_probability: NEGLIGIBLE_SHARE * self.risk,
            // One event in twenty outlasts its access's duration, which is more than the usual risk.
            length_risk: Some(self.risk),
        };
        self.between(accesses(connections, query), from, from + horizon)
    }

    /// What may transmit in a window all the same, given that the channels `heard` were listened to, as
    /// [`Tracker::channels_listened`](crate::Tracker::channels_listened) tells.
    pub fn blind_spots(&self, connections: &[Connection], heard: ChannelSet) -> Vec<BlindSpot> {
        blind_spot::list(self.band.channels(), connections, heard)
    }

    fn between(&self, accesses: impl Iterator<Item = Access>, from: Time, until: Time) -> Vec<FreeWindow> {
        let channels = self.band.channels();
        let mut busy: Vec<(Time, Time)> = Vec::new();
        let mut unlikely = Vec::new();
        for access in accesses.filter(|access| channels.contains(access.channel)) {
            if access.probability <= self.risk {
                unlikely.push(access);
                continue;
            }
            let guard = self.guard(&access, access.time.seconds_since(from));
            let (mut start, mut end) = (access.time - guard, access.time + access.duration + guard);
            while let Some(earlier) = busy.pop_if(|earlier| earlier.1 >= start) {
                (start, end) = (start.min(earlier.0), end.max(earlier.1));
            }
            busy.push((start, end));
        }
        let opens = [from].into_iter().chain(busy.iter().map(|span| span.1.max(from)));
        let closes = busy.iter().map(|span| span.0.min(until)).chain([until]);
        opens.zip(closes).filter_map(|(open, close)| self.window(open, close, &unlikely)).collect()
    }

    /// A tail bound solved for the risk, for an access `lead` seconds ahead. Timing errors are taken to follow
    /// Student's t with four degrees of freedom, whose tail beyond k sigmas is under 3 / k⁴.
    fn guard(&self, access: &Access, lead: f64) -> Duration {
        let allowed = self.risk / access.probability;
        let drift = if lead > allowed * RATE_STEP_EVERY_S { LARGEST_RATE_STEP * lead } else { 0.0 };
        let seconds = (3.0 / allowed).powf(0.25) * access.sigma.as_secs_f64() + drift;
        Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX)
    }

    fn window(&self, open: Time, close: Time, unlikely: &[Access]) -> Option<FreeWindow> {
        let duration = Duration::try_from_secs_f64(close.seconds_since(open)).ok()?;
        let later = &unlikely[unlikely.partition_point(|access| access.time < open)..];
        let inside = later.iter().take_while(|access| access.time < close);
        let probability = inside.map(|access| 1.0 - access.probability).product();
        (open < close && duration >= self.least_length).then_some(FreeWindow {
            time: open,
            duration,
            probability,
            overall_probability: None,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ble::{AccessAddress, Channel};

    fn access(micros: i64, channel: u8, sigma_micros: u64, probability: f64) -> Access {
        Access {
            time: Time::from_nanos(1000 * micros),
            duration: Duration::from_micros(300),
            sigma: Duration::from_micros(sigma_micros),
            probability,
            channel: Channel::new(channel).unwrap(),
            access_address: AccessAddress::new(0x5065_5491),
        }
    }

    fn search() -> FreeSearch {
        FreeSearch::new("22".parse().unwrap())
    }

    /// The edges, in microseconds, of the windows in the first 10 ms.
    fn edges(search: FreeSearch, accesses: &[Access]) -> Vec<(i64, i64)> {
        let windows = search.between(accesses.iter().copied(), Time::ZERO, Time::from_nanos(10_000_000));
        windows.iter().map(|window| (window.time.as_nanos() / 1000, window.end().as_nanos() / 1000)).collect()
    }

    #[test]
    fn only_accesses_in_the_band_close_a_window() {
        let accesses = [access(1000, 22, 0, 1.0), access(3000, 23, 0, 1.0), access(8000, 22, 0, 1.0)];
        assert_eq!(edges(search(), &accesses), [(0, 1000), (1300, 8000), (8300, 10_000)]);
        assert_eq!(edges(search().at_least(Duration::from_micros(1700)), &accesses), [(1300, 8000), (8300, 10_000)]);
    }

    #[test]
    fn the_guard_grows_with_sigma_and_probability_and_shrinks_with_risk() {
        let close = |search, sigma, probability| edges(search, &[access(5000, 22, sigma, probability)])[0].1;
        assert_eq!(close(search(), 100, 1.0), 4583);
        assert_eq!(close(search(), 200, 1.0), 4167);
        assert_eq!(close(search(), 100, 0.1), 4765);
        assert_eq!(close(search().risk(0.1), 100, 1.0), 4765);
    }

    #[test]
    fn a_small_risk_allows_for_a_step_in_the_rate() {
        let far = Access { time: Time::from_secs_f64(1.0), ..access(0, 22, 0, 1.0) };
        let guards = [0.01, 0.001].map(|risk| search().risk(risk).guard(&far, 1.0).as_micros());
        assert_eq!(guards, [0, 220]);
    }

    #[test]
    fn a_wide_guard_swallows_earlier_windows() {
        let accesses = [access(4000, 22, 0, 1.0), access(4500, 22, 0, 1.0), access(5000, 22, 1000, 1.0)];
        assert_eq!(edges(search(), &accesses), [(0, 838), (9461, 10_000)]);
    }

    #[test]
    fn accesses_just_outside_the_horizon_reach_into_it() {
        let accesses = [access(-900, 22, 0, 1.0), access(-100, 22, 0, 1.0), access(10_100, 22, 100, 1.0)];
        assert_eq!(edges(search(), &accesses), [(200, 9683)]);
    }

    #[test]
    fn unlikely_accesses_lower_a_windows_probability_without_closing_it() {
        let accesses = [access(1000, 22, 0, 0.01), access(2000, 22, 0, 0.01), access(5000, 22, 0, 1.0)];
        let windows = search().between(accesses.into_iter(), Time::ZERO, Time::from_nanos(10_000_000));
        assert_eq!(windows.iter().map(|window| window.probability).collect::<Vec<_>>(), [0.99 * 0.99, 1.0]);
    }
}
