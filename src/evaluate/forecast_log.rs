//! Writing down each prediction before its time comes, and each event as it is heard.

use std::collections::HashMap;
use std::time::Duration;

use super::Forecaster;
use super::outcome::{LinkOutcomes, Prediction, TOLERANCE};
use crate::ble::{AccessAddress, Channel};
use crate::compare::coverage::Coverage;
use crate::compare::events::EventLog;
use crate::observation::Observation;
use crate::time::Time;

/// The forecast is renewed at most this often,
const LEAST_REFRESH: Duration = Duration::from_millis(2);
/// and more rarely with many links, so that the cost stays linear in their number.
const REFRESH_PER_LINK: Duration = Duration::from_micros(100);
/// In silence it is renewed this often, so that a method can give up on a link.
const SILENT_REFRESH: Duration = Duration::from_millis(250);
/// Of a longer silence, only the end is scored.
const LONGEST_SILENCE: Duration = Duration::from_secs(60);
/// A renewed forecast moves an access by at most this many of its sigmas,
const REVISION_SIGMAS: u32 = 8;
/// or by this much, which is under the shortest interval.
const LEAST_REVISION: Duration = Duration::from_micros(300);

pub(super) struct ForecastLog {
    lead: Duration,
    coverage: Coverage,
    events: EventLog,
    predictions: HashMap<AccessAddress, Vec<Prediction>>,
    /// An access up to this time would only revise one that has been written down.
    spoken_for: HashMap<(AccessAddress, Channel), Time>,
    /// The method may be shown observations up to this time before it must forecast again.
    renewal: Option<Time>,
    links: u32,
    entries: usize,
}

impl ForecastLog {
    pub fn new(lead: Duration) -> Self {
        Self {
            lead,
            coverage: Coverage::default(),
            events: EventLog::default(),
            predictions: HashMap::new(),
            spoken_for: HashMap::new(),
            renewal: None,
            links: 0,
            entries: 0,
        }
    }

    /// How many packets and predictions have been written down.
    pub fn entries(&self) -> usize {
        self.entries
    }

    /// Has `forecaster` commit itself beyond the time of `observation`, and only then shows it that.
    pub fn replay(&mut self, observation: &Observation, forecaster: &mut dyn Forecaster) {
        let time = observation.time();
        let mut now = self.renewal.unwrap_or(time).max(time - LONGEST_SILENCE);
        while now < time {
            let refresh = LEAST_REFRESH.max(REFRESH_PER_LINK * self.links);
            let next = time.min(now + SILENT_REFRESH).max(now + refresh);
            forecaster.observe(&Observation::Elapsed(now));
            self.write_down(forecaster, now, next);
            now = next;
        }
        self.renewal = Some(now);
        self.coverage.observe(observation);
        if let Observation::Packet(packet) = observation {
            self.events.add(packet);
            self.entries += 1;
        }
        forecaster.observe(observation);
    }

    /// Successive forecasts overlap, so that an access at the seam is not lost. The first word counts.
    fn write_down(&mut self, forecaster: &mut dyn Forecaster, now: Time, next: Time) {
        let horizon = Duration::from_secs_f64(next.seconds_since(now)) + TOLERANCE;
        let (accesses, links) = forecaster.forecast(now + self.lead, horizon);
        self.links = u32::try_from(links).unwrap_or(u32::MAX);
        for access in accesses.into_iter().filter(|access| self.coverage.channels().contains(access.channel)) {
            let spoken_for = self.spoken_for.entry((access.access_address, access.channel)).or_insert(Time::MIN);
            if access.time > *spoken_for {
                *spoken_for =
                    access.time + access.sigma.saturating_mul(REVISION_SIGMAS).clamp(LEAST_REVISION, TOLERANCE);
                self.entries += 1;
                self.predictions.entry(access.access_address).or_default().push(Prediction { access, made: now });
            }
        }
    }

    /// What became of the predictions that could have been heard, by address.
    pub fn settle(mut self) -> (Coverage, Vec<LinkOutcomes>) {
        let outcomes = self.events.finish().into_iter().map(|(address, events)| {
            let mut predictions = self.predictions.remove(&address).unwrap_or_default();
            predictions.retain(|made| self.coverage.covers(made.access.time, made.access.channel));
            LinkOutcomes::new(address, events, predictions)
        });
        let outcomes = outcomes.collect();
        (self.coverage, outcomes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ble::ChannelSet;
    use crate::forecast::Access;
    use crate::packet::Packet;

    /// Foretells each packet's repeat after `delay`; with no delay, that is hindsight.
    struct Echo {
        delay: Duration,
        heard: Vec<Packet>,
    }

    impl Forecaster for Echo {
        fn observe(&mut self, observation: &Observation) {
            if let Observation::Packet(packet) = observation {
                self.heard.push(packet.clone());
            }
        }

        fn forecast(&mut self, from: Time, horizon: Duration) -> (Vec<Access>, usize) {
            let access = |packet: &Packet| {
                Access::certain(
                    packet.time + self.delay,
                    Duration::ZERO,
                    Duration::ZERO,
                    packet.channel,
                    packet.access_address,
                )
            };
            (self.heard.iter().map(access).filter(|access| (from..from + horizon).contains(&access.time)).collect(), 1)
        }
    }

    /// Of 20 events 100 ms apart, how many are foretold.
    fn foretold(delay_ms: u64, lead_ms: u64) -> usize {
        let mut echo = Echo { delay: Duration::from_millis(delay_ms), heard: Vec::new() };
        let mut log = ForecastLog::new(Duration::from_millis(lead_ms));
        log.replay(&Observation::Listening(Time::ZERO, ChannelSet::DATA), &mut echo);
        for event in 0..20 {
            let packet =
                Packet::new(Time::from_nanos(event * 100_000_000), Channel::data_modulo(3), AccessAddress::new(7));
            log.replay(&Observation::Packet(packet), &mut echo);
        }
        log.settle().1[0].events.iter().filter(|event| event.foretold_by.is_some()).count()
    }

    #[test]
    fn hindsight_scores_nothing() {
        assert_eq!((foretold(0, 0), foretold(1, 0), foretold(100, 0)), (0, 0, 19));
    }

    #[test]
    fn a_lead_hides_the_latest_packets() {
        assert_eq!((foretold(100, 150), foretold(300, 150)), (0, 17));
    }
}
