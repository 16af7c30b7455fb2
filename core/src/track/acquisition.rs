//! Finding a link's period and hopping from its sightings alone.

use super::hopping::{HopEstimator, HopObservations, MapPrior};
use super::receiver_state::ReceiverState;
use super::sighting::Sighting;
use super::timing::interval::NominalInterval;
use super::timing::period::{self, PeriodEstimate};
use super::timing::{AnchorGrid, TimingFit, stream};
use super::tuning::{
    AUDITED, AUDITED_STRAYS, CHAIN_WINDOW, MAX_CHAINS, MAX_FACTORS, MOST_ON_ONE_CHANNEL, PLAIN_LINK_FOUND_BY,
};
use super::usage::Subrating;
use crate::ble::control::{INTERVAL_UNITS, MAX_SUBRATE_FACTOR, UNIT};
use crate::ble::{AccessAddress, ChannelSet};

/// A link that can be followed. Its sightings have been numbered.
pub(super) struct Acquired {
    pub fit: TimingFit,
    pub hopping: HopEstimator,
    pub subrating: Subrating,
}

/// A period whose hopping is not yet known.
#[derive(Clone, Copy)]
pub(super) struct TentativePeriod {
    pub grid: AnchorGrid,
    pub probability: f64,
}

pub(super) struct Acquisition<'a> {
    pub address: AccessAddress,
    pub prior: &'a MapPrior,
    /// Whether to look for subrating and for isochronous streams too.
    pub is_thorough: bool,
    pub receiver: &'a ReceiverState,
}

impl Acquisition<'_> {
    pub fn run(&self, sightings: &mut [Sighting]) -> Result<Acquired, Option<TentativePeriod>> {
        let (mut estimate, mut tentative) = (None, None);
        for reading in period::readings(sightings, self.receiver.skew()) {
            match self.try_period(&reading, Subrating::EVERY_EVENT, sightings) {
                Ok(found) => return Ok(found),
                Err(grid) => {
                    // Where there are two readings, neither is sure.
                    let probability = if estimate.replace(reading).is_some() { 0.5 } else { reading.probability };
                    tentative = Some(TentativePeriod { grid, probability });
                }
            }
        }
        if let Some(found) = self.try_most_exact(estimate, sightings) {
            return Ok(found);
        }
        let channels: ChannelSet = sightings.iter().map(|sighting| sighting.channel).collect();
        if !self.is_thorough
            || sightings.len() < if channels.len() > 1 { PLAIN_LINK_FOUND_BY.1 } else { PLAIN_LINK_FOUND_BY.0 }
        {
            return Err(tentative);
        }
        let numbered = sightings.iter().filter(|sighting| sighting.event().is_some()).count();
        let regular = estimate.filter(|estimate| {
            numbered * 4 >= sightings.len() * 3 && estimate.period > (UNIT * *INTERVAL_UNITS.start()).as_secs_f64()
        });
        let subrated = regular.and_then(|estimate| self.try_subrates(estimate, sightings));
        subrated.or_else(|| regular.is_none().then(|| self.try_chains(sightings))?).ok_or(tentative)
    }

    /// CSA#1 can make a multiple of the interval look best, or as good. Then the one `tried` has left many strays.
    fn try_most_exact(&self, tried: Option<PeriodEstimate>, sightings: &mut [Sighting]) -> Option<Acquired> {
        if sightings.len() < AUDITED || tried.is_some() && is_regular(sightings) {
            return None;
        }
        let estimate = period::most_exact(sightings, self.receiver.skew())?;
        let mut trial = sightings.to_vec();
        let fit = TimingFit::replay(&estimate, &mut trial);
        let found = is_regular(&trial).then(|| self.try_hopping(fit, Subrating::EVERY_EVENT, &trial).ok())??;
        // A stream's subevents can keep to a finer grid too, but hop by CSA#2.
        (!found.hopping.predictor().is_csa2()).then(|| {
            sightings.copy_from_slice(&trial);
            found
        })
    }

    /// Takes a period at its word, if nearly all the latest sightings keep to it and no more of its events are heard
    /// than one channel can have.
    pub fn try_undivided(&self, estimate: &PeriodEstimate, sightings: &mut [Sighting]) -> Option<Acquired> {
        let fit = TimingFit::replay(estimate, sightings);
        let events: Vec<i64> = sightings.iter().filter_map(Sighting::event).collect();
        let share_heard = events.len() as f64 / (events.last()? - events.first()? + 1) as f64;
        (is_regular(sightings) && share_heard <= MOST_ON_ONE_CHANNEL)
            .then(|| self.try_hopping(fit, Subrating::EVERY_EVENT, sightings).ok())?
    }

    fn try_period(
        &self,
        estimate: &PeriodEstimate,
        subrating: Subrating,
        sightings: &mut [Sighting],
    ) -> Result<Acquired, AnchorGrid> {
        self.try_hopping(TimingFit::replay(estimate, sightings), subrating, sightings)
    }

    fn try_hopping(
        &self,
        fit: TimingFit,
        subrating: Subrating,
        sightings: &[Sighting],
    ) -> Result<Acquired, AnchorGrid> {
        let subrating = subrating.revised(sightings);
        let observations = HopObservations { sightings, listened: self.receiver.listening.usual(), subrating };
        match HopEstimator::find(self.address, &observations, self.prior) {
            Some(hopping) => Ok(Acquired { fit, hopping, subrating }),
            None => Err(fit.grid),
        }
    }

    /// A subrated connection's counter runs on through the events that it skips.
    fn try_subrates(&self, estimate: PeriodEstimate, sightings: &mut [Sighting]) -> Option<Acquired> {
        let nominal = NominalInterval::of(estimate.period, estimate.rate_variance, self.receiver.skew());
        let units = nominal.interval.div_duration_f64(UNIT).round() as u32;
        let divides = |&factor: &u16| {
            units.is_multiple_of(factor.into()) && INTERVAL_UNITS.contains(&(units / u32::from(factor)))
        };
        (2..=MAX_SUBRATE_FACTOR).filter(divides).take(MAX_FACTORS).find_map(|factor| {
            let found = self.try_period(&estimate.divided(factor.into()), Subrating::new(factor, 0), sightings);
            found.ok().filter(|found| found.hopping.predictor().is_csa2())
        })
    }

    fn try_chains(&self, sightings: &mut [Sighting]) -> Option<Acquired> {
        let (older, recent) = sightings.split_at_mut(sightings.len().saturating_sub(CHAIN_WINDOW));
        older.iter_mut().for_each(|sighting| sighting.set_event(None));
        stream::estimates(recent, self.receiver.skew()).iter().take(MAX_CHAINS).find_map(|estimate| {
            self.try_period(estimate, Subrating::EVERY_EVENT, recent)
                .ok()
                .filter(|found| found.hopping.predictor().is_csa2())
        })
    }
}

/// Whether nearly all the latest sightings have been numbered.
fn is_regular(sightings: &[Sighting]) -> bool {
    sightings.iter().rev().take(AUDITED).filter(|sighting| sighting.event().is_none()).count() <= AUDITED_STRAYS
}

#[cfg(test)]
mod tests {
    use crate::ble::control::{HOP_INCREMENTS, UNIT};
    use crate::ble::{AccessAddress, Channel, ChannelSet};
    use crate::observation::Observation;
    use crate::packet::Packet;
    use crate::time::Time;
    use crate::track::Tracker;
    use crate::track::hopping::HopSequence;

    #[test]
    fn every_hop_increment_is_found_however_evenly_it_sweeps_the_band() {
        let interval = UNIT * 6;
        for (hop_increment, width) in HOP_INCREMENTS.flat_map(|hop| [4, 10, 20].map(|width| (hop, width))) {
            for phase in [0, 11, 23] {
                let (sequence, band) =
                    (HopSequence::Csa1 { hop_increment, phase }, (0..width).map(Channel::data_modulo));
                let (band, mut tracker): (ChannelSet, _) = (band.collect(), Tracker::new());
                tracker.observe(&Observation::Listening(Time::ZERO, band));
                for event in 0..8 * 37_u32 {
                    let channel = sequence.channel(event.into(), ChannelSet::DATA);
                    let packet = Packet::new(Time::ZERO + interval * event, channel, AccessAddress::new(0x481a_d7d7));
                    if band.contains(channel) {
                        tracker.observe(&Observation::Packet(packet));
                    }
                }
                let link = tracker.connections().remove(0);
                let found = (link.interval, link.hop_increment);
                assert_eq!(found, (Some(interval), Some(hop_increment)), "{width} channels, phase {phase}");
            }
        }
    }
}
