//! The method of Karoliny, Blazek, Springer and Bernhard, "Predicting the Channel Access of Bluetooth
//! Low Energy", as the baseline.
//!
//! It sees the central's packets on one channel, fixes each link's parameters at the end of training,
//! and then keeps time with a constant-velocity Kalman filter for each link. The paper does not give
//! that filter's noise, so it gets the values that are likeliest for the training data.

mod hopping;

use std::collections::BTreeMap;
use std::time::Duration;

use super::Forecaster;
use crate::alignment::{DriftFilter, EVENT_GAP, RatePrior, Tie, likeliest_noise};
use crate::ble::{AccessAddress, Channel};
use crate::clock::ClockNoise;
use crate::compare::events::may_be_central;
use crate::forecast::Access;
use crate::observation::Observation;
use crate::packet::Packet;
use crate::time::Time;
use hopping::PaperHopping;

/// During training a link is estimated anew whenever its observations have grown by one part in
/// this many. The paper estimates once; doing it often gives it a time to lock.
const REESTIMATE_PARTS: usize = 10;
/// The paper predicts no duration. This is an exchange of empty packets.
const DURATION: Duration = Duration::from_micros(310);

pub(super) struct PaperMethod {
    train: Duration,
    trained_at: Option<Time>,
    is_trained: bool,
    /// The first data channel on which anything is heard.
    sniffed: Option<Channel>,
    links: BTreeMap<AccessAddress, PaperLink>,
}

#[derive(Default)]
struct PaperLink {
    last_heard: Option<Time>,
    training: Vec<Time>,
    estimated_from: usize,
    model: Option<Model>,
}

/// The filter's own clock counts nominal intervals.
struct Model {
    hopping: PaperHopping,
    interval_s: f64,
    filter: DriftFilter,
    last_event: u64,
}

impl PaperMethod {
    pub fn new(train: Duration) -> Self {
        Self { train, trained_at: None, is_trained: false, sniffed: None, links: BTreeMap::new() }
    }

    fn hear(&mut self, packet: &Packet) {
        let link = self.links.entry(packet.access_address).or_default();
        let opens_event = link.last_heard.replace(packet.end()).is_none_or(|last| packet.time > last + EVENT_GAP);
        if !opens_event || !may_be_central(packet) {
            return;
        }
        if let Some(model) = &mut link.model {
            model.synchronise(packet.time);
        }
        if !self.is_trained {
            link.training.push(packet.time);
            if link.training.len() > link.estimated_from + link.estimated_from / REESTIMATE_PARTS {
                link.estimate(packet.access_address, packet.channel);
            }
        }
    }
}

impl Forecaster for PaperMethod {
    fn observe(&mut self, observation: &Observation) {
        let trained_at = *self.trained_at.get_or_insert(observation.time() + self.train);
        if !self.is_trained && observation.time() >= trained_at {
            self.is_trained = true;
            if let Some(sniffed) = self.sniffed {
                self.links.iter_mut().for_each(|(&address, link)| link.estimate(address, sniffed));
            }
        }
        if let Observation::Packet(packet) = observation
            && packet.channel.is_data()
            && !packet.access_address.is_advertising()
            && *self.sniffed.get_or_insert(packet.channel) == packet.channel
        {
            self.hear(packet);
        }
    }

    fn forecast(&mut self, from: Time, horizon: Duration) -> (Vec<Access>, usize) {
        let models = self.links.iter().filter_map(|(&address, link)| Some((address, link.model.as_ref()?)));
        (models.flat_map(|(address, model)| model.accesses(address, from, from + horizon)).collect(), self.links.len())
    }
}

impl PaperLink {
    fn estimate(&mut self, address: AccessAddress, sniffed: Channel) {
        self.estimated_from = self.training.len();
        self.model = Model::new(address, sniffed, &self.training);
    }
}

impl Model {
    fn new(address: AccessAddress, sniffed: Channel, times: &[Time]) -> Option<Self> {
        let hopping::PaperEstimate { interval_s, events, hopping } = hopping::estimate(address, sniffed, times)?;
        let tie = |(&event, &reference): (&u64, &Time)| Tie { own: nominal(event, interval_s), reference };
        let ties: Vec<_> = events.iter().zip(times).map(tie).collect();
        let constant_velocity = |jitter, ratio| ClockNoise::from_sigmas(jitter, 0.0, jitter * ratio);
        let (noise, _) = likeliest_noise(&ties, RatePrior::UNKNOWN, constant_velocity)?;
        let mut filter = DriftFilter::new(ties[0], RatePrior::UNKNOWN, noise);
        for &tie in &ties[1..] {
            filter.update(tie);
        }
        Some(Self { hopping, interval_s, filter, last_event: *events.last()? })
    }

    fn nearest_event(&self, time: Time) -> u64 {
        let (last, _) = self.filter.predict(nominal(self.last_event, self.interval_s));
        let intervals = time.seconds_since(last) / (self.interval_s * (1.0 + self.filter.rate()));
        self.last_event.saturating_add(intervals.round() as u64)
    }

    fn synchronise(&mut self, time: Time) {
        self.last_event = self.nearest_event(time);
        self.filter.update(Tie { own: nominal(self.last_event, self.interval_s), reference: time });
    }

    fn accesses(&self, access_address: AccessAddress, from: Time, until: Time) -> impl Iterator<Item = Access> {
        let events = self.nearest_event(from).max(self.last_event.saturating_add(1))..=self.nearest_event(until);
        let accesses = events.filter_map(move |event| {
            let (time, sigma) = self.filter.predict(nominal(event, self.interval_s));
            let (sigma, channel) = (Duration::try_from_secs_f64(sigma).ok()?, self.hopping.channel(event)?);
            Some(Access::certain(time, DURATION, sigma, channel, access_address))
        });
        accesses.filter(move |access| (from..until).contains(&access.time))
    }
}

fn nominal(event: u64, interval_s: f64) -> Time {
    Time::from_secs_f64(event as f64 * interval_s)
}
