//! The survey and the slots on the broker, from fusion or from one sensor.

use std::time::Duration;

use super::client::MqttClient;
use super::message::{Message, Retention, cut_to_fit};
use super::publisher::FusedState;
use super::topic::Topics;
use crate::forecast::Survey;
use crate::fusion::Fusion;
use crate::output::record::SurveyRecord;
use crate::output::stream::{BandAnnouncer, SlotList, SlotRequest};
use crate::track::Tracker;

/// The broker drops a survey that is not renewed.
const SURVEY_LIFETIME: Duration = Duration::from_secs(60);

/// Where the broker takes less, the least busy emitters are left out.
pub(super) fn publish_survey(
    client: &MqttClient,
    topic: String,
    record: &SurveyRecord,
    stamp: impl Fn(&SurveyRecord) -> Vec<u8>,
) {
    let payload = fitted(record.survey.emitters.len(), client.room(&topic), |count| {
        let mut record = record.clone();
        record.survey.emitters.truncate(count);
        stamp(&record)
    });
    client.publish(Message { topic, payload, retention: Retention::For(SURVEY_LIFETIME) });
}

/// Where the broker takes less, the latest slots are left out.
pub(super) fn publish_slots(client: &MqttClient, topic: String, list: &SlotList, stamp: impl Fn(&SlotList) -> Vec<u8>) {
    let first = |count| SlotList { band: list.band.clone(), slots: list.slots[..count].to_vec() };
    let payload = fitted(list.slots.len(), client.room(&topic), |count| stamp(&first(count)));
    client.publish(Message { topic, payload, retention: Retention::None });
}

fn fitted(count: usize, room: usize, payload_of: impl Fn(usize) -> Vec<u8>) -> Vec<u8> {
    let with_size = |count| {
        let payload = payload_of(count);
        let size = payload.len();
        (payload, size)
    };
    cut_to_fit(count, room, with_size).0
}

/// Fusion's side.
pub(super) struct BandPublisher {
    topics: Topics,
    pub announcer: BandAnnouncer,
}

impl BandPublisher {
    pub fn new(topics: Topics, request: SlotRequest) -> Self {
        Self { topics, announcer: BandAnnouncer::new(request) }
    }

    /// While the broker is away nothing is queued, since it would be stale on arrival.
    pub fn publish(&mut self, client: &MqttClient, state: &FusedState, tracker: &Tracker, fusion: &mut Fusion) {
        if client.connection().is_none() {
            return;
        }
        for list in self.announcer.slots(tracker, state.connections, |time| state.clock.as_ref()?.unix_of(time)) {
            publish_slots(client, self.topics.slots(None, &list.band), &list, |body| state.stamp(body));
        }
        if self.announcer.take_survey_turn(state.now) {
            let mut survey = Survey::recent(tracker, state.connections);
            fusion.unaligned_surveys().for_each(|other| survey.join(other));
            if survey.hears_all_radios() {
                publish_survey(client, self.topics.survey(None), &(&survey).into(), |body| state.stamp(body));
            }
        }
    }
}
