//! What a running tracker tells of Bluetooth Classic: its piconets, and their forecasts.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Serialize;

use super::REFRESH;
use crate::forecast::classic::{ClassicAccess, forecast_classic};
use crate::time::Time;
use crate::track::piconets::{Piconet, PiconetName};
use crate::track::{LinkState, Tracker};

/// A piconet that is not lost is told of this often, and whenever its state changes.
const PICONET_PERIOD: Duration = Duration::from_secs(1);
/// Where no forecast is wanted, states are looked at this often. Each look costs a millisecond or two for each piconet.
const LOOK_PERIOD: Duration = Duration::from_millis(250);
/// Forecasts are renewed this often, or twice within a shorter horizon.
const FORECAST_PERIOD: Duration = Duration::from_millis(100);
/// So many fit in one MQTT message. Music has 800 a second, or 1,600 without adaptive hopping.
const MOST_ACCESSES: usize = 1000;

/// The coming accesses of one piconet. It replaces the list before it.
#[derive(Serialize)]
pub(crate) struct ClassicForecast {
    pub piconet: PiconetName,
    /// The list is complete up to here.
    until_s: Time,
    accesses: Vec<TimedClassicAccess>,
}

#[derive(Clone, Copy, Serialize)]
struct TimedClassicAccess {
    #[serde(flatten)]
    access: ClassicAccess,
    unix_time_s: Option<Time>,
}

impl ClassicForecast {
    fn new(piconet: &Piconet, now: Time, horizon: Duration, unix_of: impl Fn(Time) -> Option<Time>) -> Self {
        let mut coming = forecast_classic(std::slice::from_ref(piconet), now, horizon);
        let timed = |access: ClassicAccess| TimedClassicAccess { access, unix_time_s: unix_of(access.time) };
        let accesses = coming.by_ref().take(MOST_ACCESSES).map(timed).collect();
        Self { piconet: piconet.name, until_s: coming.next().map_or(now + horizon, |left_out| left_out.time), accesses }
    }

    pub fn count(&self) -> usize {
        self.accesses.len()
    }

    /// With only so many accesses.
    pub fn cut_to(&self, count: usize) -> Self {
        let until_s = self.accesses.get(count).map_or(self.until_s, |left_out| left_out.access.time);
        Self { piconet: self.piconet, until_s, accesses: self.accesses.iter().take(count).copied().collect() }
    }
}

pub(crate) enum PiconetUpdate {
    /// With whether its state is new.
    Piconet(Piconet, bool),
    Forecast(ClassicForecast),
}

/// What was last told of one piconet.
#[derive(Clone, Copy)]
struct ToldOfPiconet {
    time: Time,
    state: LinkState,
    has_accesses: bool,
}

pub(crate) struct PiconetAnnouncer {
    /// `None` if nobody wants forecasts.
    horizon: Option<Duration>,
    due: Time,
    told: BTreeMap<PiconetName, ToldOfPiconet>,
}

impl PiconetAnnouncer {
    pub fn new(horizon: Option<Duration>) -> Self {
        Self { horizon, due: Time::MIN, told: BTreeMap::new() }
    }

    /// Makes the next updates due at once.
    pub fn hurry(&mut self) {
        self.due = Time::MIN;
    }

    /// Those that are due. An empty forecast is given once, to withdraw the one before.
    pub fn updates(&mut self, tracker: &Tracker, unix_of: impl Fn(Time) -> Option<Time>) -> Vec<PiconetUpdate> {
        let (now, mut updates) = (tracker.now(), Vec::new());
        if now < self.due {
            return updates;
        }
        self.due = now + self.horizon.map_or(LOOK_PERIOD, |horizon| (horizon / 2).clamp(REFRESH, FORECAST_PERIOD));
        let earlier = std::mem::take(&mut self.told);
        for piconet in tracker.piconets() {
            let (name, state, before) = (piconet.name, piconet.state, earlier.get(&piconet.name));
            let forecast = self.horizon.map(|horizon| ClassicForecast::new(&piconet, now, horizon, &unix_of));
            let has_accesses = forecast.as_ref().is_some_and(|forecast| !forecast.accesses.is_empty());
            let unchanged = before.filter(|before| before.state == state);
            let fresh = unchanged.filter(|before| state == LinkState::Lost || now < before.time + PICONET_PERIOD);
            self.told.insert(name, ToldOfPiconet { time: fresh.map_or(now, |told| told.time), state, has_accesses });
            updates.extend(fresh.is_none().then(|| PiconetUpdate::Piconet(piconet, unchanged.is_none())));
            let is_worth_telling = has_accesses || before.is_some_and(|before| before.has_accesses);
            updates.extend(forecast.filter(|_| is_worth_telling).map(PiconetUpdate::Forecast));
        }
        updates
    }
}
