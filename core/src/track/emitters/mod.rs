//! From bursts to emitters: what keeps a schedule, and how much else there is.
//!
//! Every burst goes into a bounded [`history`]. The [`search`] looks there for a period, and a [`train`] then follows
//! it and claims its bursts. What nobody claims is the load. [`occupancy`] and [`tally`] keep the survey's totals.

mod heard;
mod history;
mod occupancy;
mod pattern;
mod search;
mod seeds;
mod sensing;
mod tally;
mod train;
mod train_clock;

use std::time::Duration;

pub(crate) use heard::Sender;
pub(crate) use history::BurstHistory;
pub use occupancy::Network;
pub(crate) use occupancy::{Occupancy, SurveySpan};
use search::FoundGrid;
use seeds::SeedPicker;
pub(crate) use sensing::SensingLog;
pub(crate) use tally::{AirtimeTallies, AirtimeTally};
pub(crate) use train::{Train, TrainBurst};

use crate::ble::ChannelSet;
use crate::burst::{Burst, RadioKind};
use crate::observation::Observation;
use crate::packet::Packet;
use crate::time::Time;

/// Trains that are followed at once. Further ones stay in the load.
pub const MOST_TRAINS: usize = 64;
/// Trains that are remembered after they stop.
const MOST_STOPPED: usize = 64;
/// The recent survey covers between one and two of these. Chosen by judgement.
const RECENT: Duration = Duration::from_secs(10);

/// All that is known of the band's use, apart from the schedules of BLE links and piconets.
#[derive(Default)]
pub(crate) struct EmitterTracker {
    pub sensing: SensingLog,
    pub history: BurstHistory,
    pub occupancy: Occupancy,
    pub tallies: AirtimeTallies,
    pub trains: Vec<Train>,
    pub stopped: Vec<Train>,
    seeds: [SeedPicker; RadioKind::ALL.len()],
    trains_made: u32,
    /// How many trains of each kind have been named.
    named: [u32; RadioKind::ALL.len()],
    /// No train has an event to judge before this.
    next_due: Option<Time>,
    next_checkpoint: Option<Time>,
}

impl EmitterTracker {
    /// Takes any observation. A burst counts as nobody's; see [`hear_burst`](Self::hear_burst).
    pub fn observe(&mut self, observation: &Observation, piconet: Option<u32>) {
        if let Observation::Burst(burst) = observation {
            return self.hear_burst(burst, piconet);
        }
        self.advance(observation.time());
        match *observation {
            Observation::Packet(ref packet) => self.hear_packet(packet),
            Observation::Listening(time, channels) => self.listen(time, |log| log.declare_listened(time, channels)),
            Observation::Sensing(time, channels) => self.listen(time, |log| log.declare_sensed(time, channels)),
            Observation::UncountedLoss(time) => {
                // Every phase is lost. The search finds the trains again, and they get their names back.
                self.history.searchable_since = time;
                self.retire(|_| true);
            }
            _ => {}
        }
    }

    /// Takes a burst. One of a `piconet` is forecast elsewhere, so it is neither load nor searched for a period.
    pub fn hear_burst(&mut self, burst: &Burst, piconet: Option<u32>) {
        let (time, extent) = (burst.time, burst.extent());
        self.advance(time);
        if !(extent.width_hz() > 0.0 && extent.width_hz().is_finite()) {
            return;
        }
        if !self.sensing.is_declared() {
            self.listen(time, |log| log.infer_from_burst(time, extent.channels()));
        }
        let burst = &Burst { duration: burst.duration.min(Burst::LONGEST), ..*burst };
        let sender = piconet.map_or(Sender::unknown(burst.kind, extent), Sender::Piconet);
        self.occupancy.add_burst(burst);
        self.tallies.add(sender, self.history.add_burst(burst, sender));
        if let Some(seed) = self.seeds[burst.kind as usize].pick(self.history.of_kind(burst.kind), time)
            && self.trains.len() < MOST_TRAINS
            && let periods = self.trains.iter().map(|train| (train.id, train.period_s()))
            && let Some(grid) = search::grid_through(&self.history, burst.kind, seed, &self.sensing, periods)
        {
            self.follow(burst.kind, &grid);
            self.advance(time);
        }
    }

    /// Starts a train on `grid`, in place of those that were its harmonics.
    fn follow(&mut self, kind: RadioKind, grid: &FoundGrid) {
        if self.trains.iter().any(|train| train.follows(kind, grid)) {
            return;
        }
        self.trains_made += 1;
        for harmonic in self.trains.extract_if(.., |train| train.is_part_of(kind, grid)) {
            self.history.release(kind, Sender::Train(harmonic.id), &mut self.tallies);
            self.tallies.merge(Sender::Train(harmonic.id), Sender::Train(self.trains_made));
        }
        self.trains.push(Train::new(self.trains_made, kind, grid));
        self.next_due = Some(Time::MIN);
    }

    fn hear_packet(&mut self, packet: &Packet) {
        if !self.sensing.listened().contains(packet.channel) {
            self.listen(packet.time, |log| log.infer_listened(packet.time, ChannelSet::from_iter([packet.channel])));
        }
        let heard = heard::HeardBurst::of_packet(packet);
        self.occupancy.add_packet(packet.channel, heard.time, heard.end());
        self.tallies.add(heard.sender, &heard);
        if !self.sensing.sensed().is_empty() {
            self.history.add_packet(heard);
        }
    }

    fn listen(&mut self, time: Time, change: impl FnOnce(&mut SensingLog)) {
        change(&mut self.sensing);
        self.occupancy.listen(time, self.sensing.listened(), self.sensing.sensed());
    }

    /// Judges the events that are due by `now`, the earliest first, so that the result does not depend on how often
    /// this is called.
    fn advance(&mut self, now: Time) {
        while self.next_due.is_some_and(|due| due < now) {
            let Some(train) = self.trains.iter_mut().min_by_key(|train| train.due()) else { break };
            if train.due() < now {
                let was_confirmed = train.is_confirmed();
                train.judge(&mut self.history, &mut self.tallies, &self.sensing);
                let (id, has_stopped) = (train.id, train.has_stopped());
                if train.is_confirmed() && !was_confirmed {
                    self.name(id);
                } else if has_stopped {
                    self.retire(|train| train.id == id);
                }
            }
            self.next_due = self.trains.iter().map(Train::due).min();
        }
        let checkpoint = *self.next_checkpoint.get_or_insert(now + RECENT);
        if checkpoint <= now {
            self.next_checkpoint = Some(now + RECENT);
            self.occupancy.checkpoint(now);
            self.tallies.checkpoint();
        }
    }

    /// A train that resumes takes the place of the one that stopped.
    fn name(&mut self, id: u32) {
        let Some(train) = self.trains.iter_mut().find(|train| train.id == id) else { return };
        if let Some(position) = self.stopped.iter().rposition(|earlier| train.resembles(earlier)) {
            let earlier = self.stopped.remove(position);
            train.number = earlier.number;
            self.tallies.merge(Sender::Train(earlier.id), Sender::Train(id));
        } else {
            let named = &mut self.named[train.shown_kind() as usize];
            *named += 1;
            train.number = *named;
        }
    }

    fn retire(&mut self, is_meant: impl Fn(&Train) -> bool) {
        for train in self.trains.extract_if(.., |train| is_meant(train)) {
            if train.is_confirmed() {
                self.stopped.push(train);
            } else {
                self.history.release(train.kind, Sender::Train(train.id), &mut self.tallies);
            }
        }
        self.stopped.drain(..self.stopped.len().saturating_sub(MOST_STOPPED));
        self.next_due = self.trains.iter().map(Train::due).min();
    }

    /// The trains that can be forecast.
    pub fn confirmed(&self) -> impl Iterator<Item = &Train> {
        self.trains.iter().filter(|train| train.is_confirmed())
    }
}
