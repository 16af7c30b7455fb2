//! Playing a file as if it were happening now.

use std::time::Duration;

use super::Stop;
use super::backlog::copy_part;
use crate::error::Result;
use crate::input::arrival::{Feed, HostInstant, Reading, Run};
use crate::observation::Observation;
use crate::samples::{Placement, SampleSource, Samples};
use crate::time::Time;

/// IQ is handed on in pieces of this length, as a radio would.
const PIECE_S: f64 = 4e-3;
/// Packets are handed on in batches of this length.
const TICK: Duration = Duration::from_millis(5);
/// The longest sleep, so that a stop is soon noticed.
const NAP_S: f64 = 0.05;
/// At full speed, a silence is skipped once it has outlasted any connection's supervision timeout.
const LONGEST_SILENCE: Duration = Duration::from_secs(40);

/// Holds input back until its time has come.
struct Pacer {
    speed: f64,
    start: Option<(Time, HostInstant)>,
}

impl Pacer {
    fn new(speed: f64) -> Self {
        Self { speed, start: None }
    }

    /// Sleeps towards `time`, and tells whether it has come.
    fn nap_until(&mut self, time: Time) -> bool {
        let (first, started) = *self.start.get_or_insert((time, HostInstant::now()));
        let early_s = time.seconds_since(first) / self.speed - HostInstant::now().seconds_since(started);
        if early_s > 0.0 {
            std::thread::sleep(Duration::from_secs_f64(early_s.min(NAP_S)));
        }
        early_s <= NAP_S
    }
}

/// An IQ recording that behaves like a radio.
pub(super) struct PacedSamples {
    source: Box<dyn SampleSource>,
    pacer: Pacer,
    stored: Samples,
    /// Where the part of `stored` from `played` on belongs.
    rest: Option<Placement>,
    played: usize,
}

impl PacedSamples {
    pub fn new(source: Box<dyn SampleSource>, speed: f64) -> Self {
        Self { source, pacer: Pacer::new(speed), stored: Samples::default(), rest: None, played: 0 }
    }
}

impl Feed for PacedSamples {
    fn read(&mut self, samples: &mut Samples) -> Result<Reading> {
        if self.played == self.stored.len() {
            (self.rest, self.played) = (self.source.read(&mut self.stored)?, 0);
        }
        let Some(placement) = self.rest else { return Ok(Reading::End) };
        let count = (self.stored.len() - self.played).min((PIECE_S * placement.tuning.rate_hz()) as usize);
        let first_sample = placement.first_sample + count as u64;
        if !self.pacer.nap_until(placement.tuning.time_of(first_sample)) {
            return Ok(Reading::Waiting);
        }
        let arrival = HostInstant::now();
        copy_part(&self.stored, self.played..self.played + count, samples);
        self.played += count;
        self.rest = Some(Placement { first_sample, after_uncounted_loss: false, ..placement });
        Ok(Reading::Run(Run { placement, arrival, hardware: None }))
    }
}

/// A list of packets that behaves like a receiver: batches, each closed by `Elapsed` when its time has come.
pub(super) struct PacedObservations {
    pub speed: f64,
    pub duration: Option<Duration>,
    pub stop: Stop,
}

impl PacedObservations {
    pub fn play(
        &self,
        observations: impl Iterator<Item = Result<Observation>>,
        mut sink: impl FnMut(Observation),
    ) -> Result<()> {
        let mut observations = observations.peekable();
        let Some(Ok(first)) = observations.peek() else { return observations.next().transpose().map(drop) };
        let (mut tick, mut latest) = (first.time(), first.time());
        let end = self.duration.map_or(Time::MAX, |duration| tick + duration);
        let mut pacer = Pacer::new(self.speed);
        while !self.stop.is_requested() {
            if !pacer.nap_until(tick) {
                continue;
            }
            while let Some(due) = observations.next_if(|next| next.as_ref().map_or(true, |next| next.time() <= tick)) {
                let due = due?;
                latest = due.time();
                if !matches!(due, Observation::Elapsed(_)) {
                    sink(due);
                }
            }
            let Some(Ok(next)) = observations.peek() else {
                sink(Observation::Elapsed(latest));
                break;
            };
            sink(Observation::Elapsed(tick));
            if tick == end {
                break;
            }
            let skips = self.speed.is_infinite() && tick > latest + LONGEST_SILENCE;
            tick = if skips { next.time() } else { tick + TICK }.min(end);
        }
        Ok(())
    }
}
