//! All that a live run tells its findings to: standard output, files and a broker.

use super::files::Files;
use super::tracking::LiveTracker;
use super::view::LiveView;
use crate::error::Result;
use crate::input::arrival::ClockMapping;
use crate::mqtt::SensorPublisher;
use crate::observation::Observation;
use crate::output::stream::{Line, Losses, Status, Update};
use crate::time::Time;

pub(super) struct Consumers {
    pub view: LiveView,
    pub files: Files,
    pub publisher: Option<SensorPublisher>,
}

impl Consumers {
    pub fn observe(&mut self, observation: Observation) {
        self.publisher.iter_mut().for_each(|publisher| publisher.observe(&observation));
        self.files.observe(observation);
    }

    /// Each of these three tells the files or the broker, and gives what is to be printed.
    pub fn clock(&mut self, mapping: ClockMapping) -> Line {
        self.publisher.iter_mut().for_each(|publisher| publisher.set_clock(mapping));
        Line::Clock(mapping)
    }

    pub fn status(&mut self, status: Status) -> Line {
        self.publisher.iter_mut().for_each(|publisher| publisher.set_health(&status));
        Line::Status(Box::new(status))
    }

    pub fn updates(&mut self, updates: Vec<Update>, now: Time, clock: Option<&ClockMapping>) -> Vec<Line> {
        for update in &updates {
            if let Update::Connection(connection) = update {
                self.files.connections(now, std::slice::from_ref(connection));
            }
        }
        updates.into_iter().map(|update| Line::of(update, now, clock)).collect()
    }

    /// Tells the broker of a survey, of slots or of a piconet.
    pub fn band(&mut self, line: Line) -> Line {
        self.publisher.iter().for_each(|publisher| publisher.tell_of_band(&line));
        line
    }

    pub fn print(&mut self, lines: Vec<Line>, tracking: &LiveTracker, clock: Option<&ClockMapping>) {
        let now = tracking.now();
        let recap = || {
            let holding = tracking.announcer.recap(now).map(|update| Line::of(update, now, clock));
            clock.map(|clock| Line::Clock(*clock)).into_iter().chain(holding).collect()
        };
        self.view.print(lines, recap);
    }

    /// `status`, with what found no room on its way to a consumer.
    pub fn with_losses(&self, status: Status) -> Status {
        let losses = Losses {
            unwritten: self.files.unwritten,
            unprinted: self.view.unprinted(),
            unpublished: self.publisher.as_ref().map_or(0, SensorPublisher::lost_messages),
            ..status.losses
        };
        Status { losses, ..status }
    }

    /// Says the last word to each, and waits for them.
    pub fn close(mut self, tracking: LiveTracker, status: Status, clock: Option<&ClockMapping>) -> Result<()> {
        let mut accesses = tracking.upcoming();
        accesses.sort_by_key(|access| access.time);
        // The files first, since a reader of standard output may take for ever.
        let piconets = tracking.tracker.piconets();
        self.files.piconets(tracking.now(), &piconets);
        let written = self.files.close(tracking.now(), &tracking.connections, accesses);
        self.view.become_patient();
        self.print(Vec::new(), &tracking, clock);
        let status = self.with_losses(status);
        let shown = self.view.close(status, tracking.connections, &piconets);
        written.and(self.publisher.map_or(Ok(()), SensorPublisher::finish)).and(shown)
    }
}
