//! Finding a link's period and hopping from its sightings alone.

use super::cadence::Cadence;
use super::context::Context;
use super::hopping::{Hint, Hopping, Record};
use super::sighting::Sighting;
use super::timing::interval::Nominal;
use super::timing::period::{self, Guess};
use super::timing::{Fit, Timeline, stream};
use crate::ble::control::{INTERVAL_UNITS, MAX_SUBRATE_FACTOR, UNIT};
use crate::ble::{AccessAddress, ChannelSet};

/// Sightings after which a plain link would have been found: on one channel, and on several.
const PLAINLY_ENOUGH: (usize, usize) = (24, 12);
/// The most subrate factors, and chains of subevents, that one attempt tries.
const MAX_FACTORS: usize = 16;
const MAX_CHAINS: usize = 8;
/// The most sightings that are searched for chains.
const CHAIN_WINDOW: usize = 256;

/// A link that can be followed. Its sightings have been numbered.
pub(super) struct Found {
    pub fit: Fit,
    pub hopping: Hopping,
    pub cadence: Cadence,
}

/// A period whose hopping is not yet known.
#[derive(Clone, Copy)]
pub(super) struct Tentative {
    pub timeline: Timeline,
    pub probability: f64,
}

pub(super) struct Search<'a> {
    pub address: AccessAddress,
    pub hints: &'a [Hint],
    /// Whether to look for subrating and for isochronous streams too.
    pub is_thorough: bool,
    pub context: &'a Context,
}

impl Search<'_> {
    pub fn run(&self, sightings: &mut [Sighting]) -> Result<Found, Option<Tentative>> {
        let (mut guess, mut tentative) = (None, None);
        for reading in period::readings(sightings, self.context.skew()) {
            match self.try_guess(&reading, Cadence::EVERY_EVENT, sightings) {
                Ok(found) => return Ok(found),
                Err(timeline) => {
                    // Where there are two readings, neither is sure.
                    let probability = if guess.replace(reading).is_some() { 0.5 } else { reading.probability };
                    tentative = Some(Tentative { timeline, probability });
                }
            }
        }
        let channels: ChannelSet = sightings.iter().map(|sighting| sighting.channel).collect();
        if !self.is_thorough || sightings.len() < if channels.len() > 1 { PLAINLY_ENOUGH.1 } else { PLAINLY_ENOUGH.0 } {
            return Err(tentative);
        }
        let numbered = sightings.iter().filter(|sighting| sighting.event.is_some()).count();
        let regular = guess.filter(|guess| {
            numbered * 4 >= sightings.len() * 3 && guess.period > (UNIT * *INTERVAL_UNITS.start()).as_secs_f64()
        });
        let subrated = regular.and_then(|guess| self.try_subrates(guess, sightings));
        subrated.or_else(|| regular.is_none().then(|| self.try_chains(sightings))?).ok_or(tentative)
    }

    fn try_guess(&self, guess: &Guess, cadence: Cadence, sightings: &mut [Sighting]) -> Result<Found, Timeline> {
        let fit = Fit::replay(guess, sightings);
        let cadence = cadence.revised(sightings);
        let record = Record { sightings, listened: self.context.listening.usual(), cadence };
        match Hopping::find(self.address, &record, self.hints) {
            Some(hopping) => Ok(Found { fit, hopping, cadence }),
            None => Err(fit.timeline),
        }
    }

    /// A subrated connection's counter runs on through the events that it skips.
    fn try_subrates(&self, guess: Guess, sightings: &mut [Sighting]) -> Option<Found> {
        let nominal = Nominal::of(guess.period, guess.rate_variance, self.context.skew());
        let units = nominal.interval.div_duration_f64(UNIT).round() as u32;
        let divides = |&factor: &u16| {
            units.is_multiple_of(factor.into()) && INTERVAL_UNITS.contains(&(units / u32::from(factor)))
        };
        (2..=MAX_SUBRATE_FACTOR).filter(divides).take(MAX_FACTORS).find_map(|factor| {
            let found = self.try_guess(&guess.divided(factor.into()), Cadence::new(factor, 0), sightings);
            found.ok().filter(|found| found.hopping.outlook().is_csa2())
        })
    }

    fn try_chains(&self, sightings: &mut [Sighting]) -> Option<Found> {
        let (older, recent) = sightings.split_at_mut(sightings.len().saturating_sub(CHAIN_WINDOW));
        older.iter_mut().for_each(|sighting| sighting.event = None);
        stream::guesses(recent, self.context.skew()).iter().take(MAX_CHAINS).find_map(|guess| {
            self.try_guess(guess, Cadence::EVERY_EVENT, recent).ok().filter(|found| found.hopping.outlook().is_csa2())
        })
    }
}
