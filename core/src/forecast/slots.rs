//! The probability that a band stays clear of every radio, slot by slot.

use std::collections::HashMap;
use std::fmt;
use std::time::Duration;

use serde::Serialize;

use super::classic::{self, forecast_classic};
use super::foreseen::{self, ClearOdds, Foreseen};
use super::free::{Band, FreeSearch, FreeWindow};
use super::load::BandLoad;
use super::{forecast, forecast_down_to};
use crate::ble::{AccessAddress, ChannelSet};
use crate::burst::Extent;
use crate::time::Time;
use crate::track::emitters::Sender;
use crate::track::{Connection, LinkState, Tracker};
use crate::units::{as_seconds, six_decimals, six_decimals_or_null};

/// What starts this far outside the slots is looked at too, since it may reach into them. Judged.
const REACH: Duration = Duration::from_millis(100);
/// A less probable BLE access is not looked at. Judged.
const LEAST_PROBABILITY: f64 = 1e-4;
/// Slots are worked out so many at a time. Judged for memory.
const SLOTS_AT_ONCE: u64 = 1 << 14;
/// The receiver's channels cover this much of the band. Wi-Fi's channel 13 ends 1 MHz above the last of them.
const AUDIBLE: Extent = Extent { low_hz: 2400e6, high_hz: 2482e6 };

/// One of the equal stretches that a horizon is cut into.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Slot {
    /// When it starts.
    #[serde(rename = "time_s")]
    pub time: Time,
    /// How long it lasts.
    #[serde(rename = "duration_s", serialize_with = "as_seconds")]
    pub duration: Duration,
    /// The probability that no access of a locked BLE link touches it.
    #[serde(serialize_with = "six_decimals")]
    pub probability: f64,
    /// The probability that nothing does, whether foreseen or known only by its load. `None` where the input cannot
    /// tell: it holds no bursts, or the band was not heard.
    #[serde(serialize_with = "six_decimals_or_null")]
    pub overall_probability: Option<f64>,
}

/// The forecast for every radio that a tracker has heard.
///
/// The tracker must have been given bursts as well as packets, which a `Receiver` or a `Capture` adds when asked.
///
/// ```
/// use std::time::Duration;
///
/// use hopcast_core::{Band, BandForecast, Burst, Observation, Time, Tracker};
///
/// // Something sends for 2 ms in every 50 ms, on 802.15.4's channel 20.
/// let mut tracker = Tracker::new();
/// for millis in (0..=2000).step_by(50) {
///     let burst = Burst::new(Time::from_nanos(millis * 1_000_000), Duration::from_millis(2), 2450e6, 2e6);
///     tracker.observe(&Observation::Burst(burst));
/// }
/// let connections = tracker.connections();
/// let (from, slot, horizon) = (Time::from_secs_f64(2.041), Duration::from_millis(5), Duration::from_millis(10));
/// let slots: Vec<_> = BandForecast::new(&tracker, &connections).slots(Band::ieee_802_15_4(20)?, slot, from, horizon).collect();
/// assert!(slots[0].overall_probability > Some(0.99) && slots[1].overall_probability < Some(0.05));
/// # Ok::<(), hopcast_core::Error>(())
/// ```
#[derive(Clone, Copy)]
pub struct BandForecast<'a> {
    tracker: &'a Tracker,
    connections: &'a [Connection],
}

impl<'a> BandForecast<'a> {
    /// From a tracker and its present [`connections`](Tracker::connections).
    pub fn new(tracker: &'a Tracker, connections: &'a [Connection]) -> Self {
        Self { tracker, connections }
    }

    /// Every whole slot of this `length` in the `horizon` after `from`, clear or not. They are worked out as they are
    /// read, so a long horizon costs no memory.
    pub fn slots(self, band: Band, length: Duration, from: Time, horizon: Duration) -> impl Iterator<Item = Slot> + 'a {
        let count =
            horizon.as_nanos().checked_div(length.as_nanos()).map_or(0, |count| count.try_into().unwrap_or(u64::MAX));
        let start = move |slot: u64| {
            from + Duration::from_nanos((u128::from(slot) * length.as_nanos()).try_into().unwrap_or(u64::MAX))
        };
        let mut load = self.load(band);
        (0..count).step_by(SLOTS_AT_ONCE as usize).flat_map(move |first| {
            let numbers = first..count.min(first.saturating_add(SLOTS_AT_ONCE));
            let stretches: Vec<_> = numbers.map(|slot| (start(slot), start(slot + 1))).collect();
            let (of_ble, of_all) = self.clear_of_schedules(band, &stretches);
            let slots = stretches.iter().zip(of_ble).zip(of_all).map(|((&(time, _), probability), scheduled)| {
                let unscheduled = load.as_mut().map(|load| self.clear_of_load(load, time, length, BandLoad::clear));
                Slot {
                    time,
                    duration: length,
                    probability,
                    overall_probability: unscheduled.map(|clear| clear * scheduled),
                }
            });
            slots.collect::<Vec<_>>()
        })
    }

    /// What [`FreeSearch::windows`] gives, each with its `overall_probability`.
    pub fn windows(self, search: &FreeSearch, from: Time, horizon: Duration) -> Vec<FreeWindow> {
        let mut windows = search.windows(self.connections, from, horizon);
        let Some(mut load) = self.load(search.band()) else { return windows };
        let stretches: Vec<_> = windows.iter().map(|window| (window.time, window.end())).collect();
        for (window, scheduled) in windows.iter_mut().zip(self.clear_of_schedules(search.band(), &stretches).1) {
            let unscheduled = self.clear_of_load(&mut load, window.time, window.duration, BandLoad::clear_roughly);
            window.overall_probability = Some(window.probability.min(scheduled * unscheduled));
        }
        windows
    }

    /// Whether [`Slot::overall_probability`] is known for `band`.
    pub fn hears(self, band: Band) -> bool {
        self.load(band).is_some()
    }

    /// Every radio's coming transmissions, each as it most likely turns out, in no order.
    #[doc(hidden)]
    pub fn transmissions(self, from: Time, horizon: Duration) -> Vec<Foreseen> {
        let until = from + horizon;
        let mut all: Vec<_> = forecast_classic(&self.tracker.piconets(), from, horizon).map(Foreseen::from).collect();
        all.extend(forecast(self.connections, from, horizon).map(Foreseen::from));
        for train in self.tracker.emitters.confirmed() {
            foreseen::of_train(train, AUDIBLE, from, until, |ways| {
                let mut ways = ways.to_vec();
                ways.sort_by(|a, b| {
                    a.extent.low_hz.total_cmp(&b.extent.low_hz).then((a.time + a.duration).cmp(&(b.time + b.duration)))
                });
                for alike in ways.chunk_by(|a, b| a.extent.overlaps(b.extent)) {
                    all.push(Foreseen {
                        probability: alike.iter().map(|way| way.probability).sum(),
                        ..alike[alike.len() / 2]
                    });
                }
            });
        }
        all.retain(|foreseen| from <= foreseen.time && foreseen.time < until);
        all
    }

    /// The probability that each stretch is clear of BLE's accesses, and of all that is foreseen.
    fn clear_of_schedules(self, band: Band, stretches: &[(Time, Time)]) -> (Vec<f64>, Vec<f64>) {
        let (Some(&(open, _)), Some(&(_, close))) = (stretches.first(), stretches.last()) else {
            return Default::default();
        };
        let (from, until, extent, channels) = (open - REACH, close + REACH, band.extent(), band.channels());
        let mut odds = ClearOdds::new(stretches);
        let span = Duration::try_from_secs_f64(until.seconds_since(from)).unwrap_or_default();
        for link in self.connections.chunks(1) {
            let mut accesses = forecast_down_to(link, from, span, LEAST_PROBABILITY)
                .filter(|access| channels.contains(access.channel))
                .map(Foreseen::from)
                .peekable();
            while let Some(first) = accesses.next() {
                // An event falls on one channel only.
                let others = std::iter::from_fn(|| accesses.next_if(|next| next.time == first.time));
                odds.allow_for(&others.chain([first]).collect::<Vec<_>>());
            }
        }
        let of_ble = odds.clear.clone();
        for train in self.tracker.emitters.confirmed() {
            foreseen::of_train(train, extent, from, until, |ways| odds.allow_for(ways));
        }
        for piconet in self.tracker.piconets() {
            classic::of_piconet(&piconet, extent, from, until, |ways| odds.allow_for(ways));
        }
        (of_ble, odds.clear)
    }

    fn clear_of_load(
        self,
        load: &mut BandLoad,
        time: Time,
        length: Duration,
        clear: fn(&mut BandLoad, Duration, f64) -> f64,
    ) -> f64 {
        if time < load.busy_until { 0.0 } else { clear(load, length, time.seconds_since(self.tracker.now())) }
    }

    /// The load is all that is not forecast now, whatever it was when it was heard.
    fn load(self, band: Band) -> Option<BandLoad> {
        let (extent, emitters) = (band.extent(), &self.tracker.emitters);
        let locked = self.connections.iter().filter(|link| link.state == LinkState::Locked);
        let forecast: HashMap<AccessAddress, ChannelSet> =
            locked.map(|link| (link.access_address, link.forecast_channels)).collect();
        let trains: Vec<u32> = emitters.confirmed().map(|train| train.id).collect();
        let channels: Vec<_> = band.channels().iter().map(|channel| (channel, Extent::of_channel(channel))).collect();
        let counts = |sender, heard_on: Extent| match sender {
            Sender::Unknown(..) => true,
            Sender::Train(id) => !trains.contains(&id),
            Sender::Piconet(_) => false,
            Sender::Link(address) => forecast.get(&address).is_none_or(|covered| {
                channels.iter().any(|&(channel, extent)| extent == heard_on && !covered.contains(channel))
            }),
        };
        let is_audible = AUDIBLE.union(extent) == AUDIBLE;
        BandLoad::measure(emitters, extent, self.tracker.now(), counts).filter(|_| is_audible)
    }
}

impl fmt::Debug for BandForecast<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BandForecast").field("now", &self.tracker.now()).finish_non_exhaustive()
    }
}
