//! The Bluetooth Classic piconets of a live run.

use std::time::Duration;

use super::consumers::Consumers;
use crate::input::arrival::ClockMapping;
use crate::output::stream::{Line, PiconetAnnouncer, PiconetUpdate};
use crate::track::Tracker;

pub(super) struct PiconetWatch {
    pub announcer: PiconetAnnouncer,
    prints_forecasts: bool,
}

impl PiconetWatch {
    /// A broker always gets forecasts.
    pub fn new(horizon: Duration, prints_forecasts: bool, has_broker: bool) -> Self {
        Self { announcer: PiconetAnnouncer::new((prints_forecasts || has_broker).then_some(horizon)), prints_forecasts }
    }

    /// Tells the broker what is due, and gives what is to be printed.
    pub fn lines(&mut self, tracker: &Tracker, clock: Option<&ClockMapping>, consumers: &mut Consumers) -> Vec<Line> {
        let time_s = tracker.now();
        let line = |update| match update {
            PiconetUpdate::Piconet(piconet, is_news) => Line::Piconet { time_s, piconet: Box::new(piconet), is_news },
            PiconetUpdate::Forecast(forecast) => Line::Classic { time_s, forecast },
        };
        let updates = self.announcer.updates(tracker, |time| clock.map(|clock| clock.unix_of(time)));
        let lines = updates.into_iter().map(|update| consumers.band(line(update)));
        lines.filter(|line| self.prints_forecasts || !matches!(line, Line::Classic { .. })).collect()
    }
}
