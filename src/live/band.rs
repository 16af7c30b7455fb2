//! The survey and the slots of a live run.

use std::time::Duration;

use super::tracking::LiveTracker;
use crate::burst::RadioKind;
use crate::forecast::{BandForecast, Survey};
use crate::input::arrival::ClockMapping;
use crate::output::dashboard::Snapshot;
use crate::output::stream::{BandAnnouncer, Line, SlotRequest};

/// No terminal shows more of what is to come.
const LONGEST_SHOWN: Duration = Duration::from_secs(1);

pub(super) struct BandWatch {
    announcer: BandAnnouncer,
    horizon: Duration,
    /// The latest, once anything but BLE was listened for.
    survey: Option<Survey>,
}

impl BandWatch {
    pub fn new(request: SlotRequest, horizon: Duration) -> Self {
        Self { announcer: BandAnnouncer::new(request), horizon, survey: None }
    }

    /// Those that are due.
    pub fn lines(&mut self, tracking: &LiveTracker, clock: Option<&ClockMapping>) -> Vec<Line> {
        let (LiveTracker { tracker, connections, .. }, time_s) = (tracking, tracking.now());
        let lists = self.announcer.slots(tracker, connections, |time| clock.map(|clock| clock.unix_of(time)));
        let mut lines: Vec<_> = lists.into_iter().map(|list| Line::Slots { time_s, list }).collect();
        if self.announcer.take_survey_turn(time_s) {
            self.survey = Some(Survey::recent(tracker, connections)).filter(Survey::hears_all_radios);
            lines.extend(self.survey.as_ref().map(|survey| Line::survey(time_s, survey)));
        }
        lines
    }

    /// The survey of the whole run.
    pub fn last_line(tracking: &LiveTracker) -> Option<Line> {
        let survey = Survey::new(&tracking.tracker, &tracking.connections);
        survey.hears_all_radios().then(|| Line::survey(tracking.now(), &survey))
    }

    /// `snapshot`, with the other radios in it.
    pub fn added_to(&self, snapshot: Snapshot, tracking: &LiveTracker) -> Snapshot {
        let forecast = BandForecast::new(&tracking.tracker, &[]);
        let mut foreseen = forecast.transmissions(tracking.now(), self.horizon.min(LONGEST_SHOWN));
        foreseen.retain(|foreseen| foreseen.kind != RadioKind::Ble);
        Snapshot { survey: self.survey.clone(), foreseen, piconets: tracking.tracker.piconets(), ..snapshot }
    }
}
