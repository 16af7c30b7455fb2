//! From piconets to their coming accesses.
//!
//! With `w` the probability that the tracker's accounts hold, a hop starts in slot `s` on channel `k` with probability
//!
//! ```text
//! w · rate(s) · P(k | accounts)  +  (1 − w) · rate per channel(s)
//! ```
//!
//! So a piconet that is not locked, or whose forecasts have been failing, is spread over the band at the rate heard.

use std::time::Duration;

use itertools::Itertools;
use serde::Serialize;

use super::LEAST_PROBABILITY;
use super::foreseen::Foreseen;
use crate::burst::{Extent, RadioKind};
use crate::classic::{ClassicChannel, ClassicChannelSet, SLOT};
use crate::time::Time;
use crate::track::piconets::{Piconet, PiconetName, PiconetSchedule, SlotTraffic};
use crate::units::{as_seconds, six_decimals, whole_number};

/// One predicted stay of a piconet on a channel: a packet and, under adaptive hopping, the reply to it.
///
/// With `serde_json` it serializes to the form that `hopcast predict --classic --json` prints.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ClassicAccess {
    /// When it starts.
    #[serde(rename = "time_s")]
    pub time: Time,
    /// How long it lasts. Nine in ten are no longer.
    #[serde(rename = "duration_s", serialize_with = "as_seconds")]
    pub duration: Duration,
    /// The standard deviation of `time`.
    #[serde(rename = "sigma_s", serialize_with = "as_seconds")]
    pub sigma: Duration,
    /// The probability that the piconet starts a packet in this slot, on this channel.
    #[serde(serialize_with = "six_decimals")]
    pub probability: f64,
    /// The centre of the channel, which is 1 MHz wide.
    #[serde(serialize_with = "whole_number")]
    pub frequency_hz: f64,
    /// Whose it is.
    pub piconet: PiconetName,
}

/// The piconets' accesses in the `horizon` after `from` that have a probability of 2 % or more, in order of time.
///
/// They are worked out as they are read, so a long horizon costs no memory.
pub fn forecast_classic(piconets: &[Piconet], from: Time, horizon: Duration) -> impl Iterator<Item = ClassicAccess> {
    piconets.iter().map(|piconet| accesses(piconet, from, from + horizon)).kmerge_by(|a, b| a.time < b.time)
}

fn accesses(piconet: &Piconet, from: Time, until: Time) -> impl Iterator<Item = ClassicAccess> {
    slots(&piconet.schedule, from, until).filter(move |slot| slot.time > from).flat_map(|slot| {
        let (time, sigma, duration, piconet) = (slot.time, slot.sigma, slot.usual_length(), piconet.name);
        let channels = slot.channels.into_iter().map(move |(channel, placed)| (channel, placed + slot.elsewhere));
        channels.filter(|&(_, probability)| probability >= LEAST_PROBABILITY).map(move |(channel, probability)| {
            let (probability, frequency_hz) = (probability.min(1.0), channel.frequency_hz());
            ClassicAccess { time, duration, sigma, probability, frequency_hz, piconet }
        })
    })
}

impl From<ClassicAccess> for Foreseen {
    fn from(ClassicAccess { time, duration, sigma, probability, frequency_hz, .. }: ClassicAccess) -> Self {
        let extent = Extent::around(frequency_hz, ClassicChannel::WIDTH_HZ);
        Self { time, duration, sigma, probability, extent, kind: RadioKind::Classic }
    }
}

/// Hands `take` each slot's hop on `extent`, however improbable, as the lengths that it may have.
pub(super) fn of_piconet(
    piconet: &Piconet,
    extent: Extent,
    from: Time,
    until: Time,
    mut take: impl FnMut(&[Foreseen]),
) {
    let overlaps =
        |channel: &ClassicChannel| extent.overlaps(Extent::around(channel.frequency_hz(), ClassicChannel::WIDTH_HZ));
    let (inside, mut ways): (ClassicChannelSet, _) = (ClassicChannel::all().filter(overlaps).collect(), Vec::new());
    for SlotForecast { time, sigma, channels, elsewhere, traffic } in slots(&piconet.schedule, from, until) {
        let placed: f64 =
            channels.iter().filter(|(channel, _)| inside.contains(*channel)).map(|(_, placed)| placed).sum();
        let probability = (placed + elsewhere * inside.count() as f64).min(1.0);
        let way = |&(duration, share): &(Duration, f64)| Foreseen {
            time,
            duration,
            sigma,
            probability: probability * share,
            extent,
            kind: RadioKind::Classic,
        };
        ways.clear();
        ways.extend(traffic.lengths.iter().map(way));
        take(&ways);
    }
}

/// The forecast for one slot.
struct SlotForecast<'a> {
    time: Time,
    sigma: Duration,
    /// The probability of a hop on each channel that the accounts name, beyond `elsewhere`.
    channels: Vec<(ClassicChannel, f64)>,
    /// That of a hop on any one channel.
    elsewhere: f64,
    traffic: &'a SlotTraffic,
}

impl SlotForecast<'_> {
    fn usual_length(&self) -> Duration {
        let mut longer = 0.0;
        let usual = self.traffic.lengths.iter().find(|(_, share)| {
            longer += share;
            longer > 0.1
        });
        usual.map_or(Duration::ZERO, |&(length, _)| length)
    }
}

/// The slots whose hops may be on the air after `from`, and start by `until`.
fn slots(schedule: &PiconetSchedule, from: Time, until: Time) -> impl Iterator<Item = SlotForecast<'_>> {
    /// Two packets of five slots.
    const LONGEST_HOP_SLOTS: i64 = 10;
    let numbers = schedule.grid.nearest(from) - LONGEST_HOP_SLOTS..=schedule.grid.nearest(until);
    numbers.filter_map(|slot| forecast_slot(schedule, slot)).take_while(move |slot| slot.time <= until)
}

fn forecast_slot(schedule: &PiconetSchedule, slot: i64) -> Option<SlotForecast<'_>> {
    let traffic = schedule.traffic.iter().find(|traffic| traffic.pattern.contains(slot))?;
    if traffic.lengths.is_empty() {
        return None;
    }
    let (time, sigma_s) = schedule.grid.start_of(slot);
    let sigma = Duration::try_from_secs_f64(sigma_s).unwrap_or(Duration::MAX);
    if let Some(hop) = schedule.last_hop.filter(|hop| hop.slot == slot) {
        return Some(SlotForecast { time, sigma, channels: vec![(hop.channel, 1.0)], elsewhere: 0.0, traffic });
    }
    let ahead_s = SLOT.as_secs_f64() * Some(slot - schedule.known_until).filter(|&ahead| ahead > 0)? as f64;
    let mut channels = Vec::new();
    schedule.rivals.place(slot, schedule.map_holds * (-schedule.map_change_rate * ahead_s).exp(), &mut channels);
    let unplaced = (1.0 - channels.iter().map(|(_, probability)| probability).sum::<f64>()).max(0.0);
    let followed = schedule.weight * traffic.rate;
    channels.iter_mut().for_each(|(_, probability)| *probability *= followed);
    let elsewhere =
        followed * unplaced / ClassicChannel::COUNT as f64 + (1.0 - schedule.weight) * traffic.rate_per_channel;
    Some(SlotForecast { time, sigma, channels, elsewhere, traffic })
}
