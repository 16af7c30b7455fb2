//! A sensor's side: observations out, in batches.

use std::time::{Duration, Instant};

use serde::Serialize;

use super::band;
use super::broker::Broker;
use super::bursts::WireBurst;
use super::client::MqttClient;
use super::message::{ClientSetup, Message, Retention, cut_to_fit};
use super::topic::{Name, Share, Topics};
use super::wire::{self, MAX_BATCH_PACKETS, PacketBatch, Presence, SensorStatus, UnixClock, VERSION, WirePacket};
use crate::ble::ChannelSet;
use crate::error::Result;
use crate::input::arrival::ClockMapping;
use crate::observation::Observation;
use crate::output::stream::{Line, Status};
use crate::time::Time;

/// Judged: 25 messages a second are little for a broker, and 40 ms little beside a network's delay.
const BATCH_SPAN: Duration = Duration::from_millis(40);
/// As often as `live` makes one.
const STATUS_PERIOD: Duration = Duration::from_secs(1);
/// For each share, about ten seconds of them.
const OUTBOX_BATCHES: usize = 256;

pub(crate) struct SensorSettings {
    pub topics: Topics,
    pub name: Name,
    pub shares: Vec<Share>,
    pub payloads: bool,
}

/// Cuts a stream of observations into batches.
pub(super) struct Batcher {
    settings: SensorSettings,
    session: String,
    sequence: u64,
    /// The span of the open batch, once anything was observed.
    span: Option<(Time, Time)>,
    channels: ChannelSet,
    after_loss: bool,
    /// Packets and bursts.
    heard: Vec<Observation>,
    sensed: Option<ChannelSet>,
    clock: Option<UnixClock>,
    /// The payload bytes that the broker takes.
    pub room: usize,
}

impl Batcher {
    pub fn new(settings: SensorSettings) -> Self {
        let (session, channels, heard) = (wire::new_session(), ChannelSet::EMPTY, Vec::new());
        Self {
            settings,
            session,
            sequence: 0,
            span: None,
            channels,
            after_loss: false,
            heard,
            sensed: None,
            clock: None,
            room: usize::MAX,
        }
    }

    /// The messages that `observation` completes.
    pub fn observe(&mut self, observation: &Observation) -> Vec<Message> {
        let (from, until) = self.span.get_or_insert((observation.time(), observation.time()));
        *until = observation.time().max(*until);
        let is_old = *until >= *from + BATCH_SPAN;
        match observation {
            Observation::Listening(_, channels) => {
                let messages = self.flush();
                self.channels = *channels;
                return messages;
            }
            Observation::UncountedLoss(_) => {
                let messages = self.flush();
                self.after_loss = true;
                return messages;
            }
            // The fusion of one share cannot survey the band, so it has no use for bursts.
            Observation::Sensing(_, channels) if self.settings.shares.len() == 1 => {
                let messages = self.flush();
                self.sensed = Some(*channels);
                return messages;
            }
            Observation::Burst(_) if self.sensed.is_none() => {}
            Observation::Packet(_) | Observation::Burst(_) => self.heard.push(observation.clone().at(*until)),
            _ => {}
        }
        if is_old || self.heard.len() == MAX_BATCH_PACKETS { self.flush() } else { Vec::new() }
    }

    /// The open batch, as one message for each share. If it has not the room, it goes as several shorter batches.
    pub fn flush(&mut self) -> Vec<Message> {
        let mut all = Vec::new();
        while let Some((from, until)) = self.span.filter(|(from, until)| from < until || !self.heard.is_empty()) {
            let end_after = |count: usize| if count < self.heard.len() { self.heard[count - 1].time() } else { until };
            let (messages, count) = cut_to_fit(self.heard.len(), self.room, |count| {
                let messages = self.messages(from, end_after(count), &self.heard[..count]);
                let largest = messages.iter().map(|message| message.payload.len()).max().unwrap_or(0);
                (messages, largest)
            });
            all.extend(messages);
            (self.sequence, self.span, self.after_loss) = (self.sequence + 1, Some((end_after(count), until)), false);
            self.heard.drain(..count);
        }
        all
    }

    fn messages(&self, from: Time, until: Time, heard: &[Observation]) -> Vec<Message> {
        let settings = &self.settings;
        let message = |&share: &Share| {
            let (mut packets, mut bursts) = (Vec::new(), Vec::new());
            for observation in heard {
                match observation {
                    Observation::Packet(packet) if share.holds(packet.access_address) => {
                        packets.push(WirePacket::new(packet, from, settings.payloads));
                    }
                    Observation::Burst(burst) => bursts.push(WireBurst::new(burst, from)),
                    _ => {}
                }
            }
            let batch = PacketBatch {
                version: VERSION,
                sensor: settings.name.to_string(),
                session: self.session.clone(),
                sequence: self.sequence,
                from_ns: from.as_nanos(),
                until_ns: until.as_nanos(),
                channels: self.channels,
                after_loss: self.after_loss,
                clock: self.clock,
                packets,
                sensed: self.sensed.map(|sensed| sensed & self.channels),
                bursts,
            };
            let topic = settings.topics.packets(&settings.name, share);
            Message { topic, payload: wire::to_json(&batch), retention: Retention::None }
        };
        settings.shares.iter().map(message).collect()
    }

    /// `body`, with whose it is and its time on that sensor's clock.
    fn stamp(&self, time_s: Time, body: impl Serialize) -> Vec<u8> {
        #[derive(Serialize)]
        struct Stamped<'a, T> {
            version: u32,
            sensor: &'a Name,
            session: &'a str,
            time_s: Time,
            #[serde(flatten)]
            body: T,
        }
        wire::to_json(&Stamped { version: VERSION, sensor: &self.settings.name, session: &self.session, time_s, body })
    }

    pub fn status(&self, state: Presence, lost_messages: Option<u64>, health: Option<&Status>) -> Message {
        #[derive(Serialize)]
        struct Report<'a> {
            #[serde(flatten)]
            status: SensorStatus,
            channels: Option<ChannelSet>,
            lost_messages: Option<u64>,
            health: Option<&'a Status>,
        }
        let SensorSettings { topics, name, shares, .. } = &self.settings;
        let (sensor, session, shares) = (name.to_string(), self.session.clone(), shares.len() as u8);
        let status = SensorStatus { version: VERSION, sensor, session, state, shares };
        let report = Report { status, channels: self.span.map(|_| self.channels), lost_messages, health };
        Message {
            topic: topics.sensor_status(name),
            payload: wire::to_json(&report),
            retention: Retention::UntilReplaced,
        }
    }
}

/// Publishes what a receiver hears. Only opening and finishing ever wait, and then for two seconds at most.
pub(crate) struct SensorPublisher {
    batcher: Batcher,
    client: MqttClient,
    health: Option<Status>,
    status_due: Instant,
}

impl SensorPublisher {
    pub fn connect(broker: &Broker, settings: SensorSettings) -> Result<Self> {
        let outbox_len = OUTBOX_BATCHES * settings.shares.len();
        let batcher = Batcher::new(settings);
        let client_id = format!("hopcast-{}", batcher.session);
        let will = batcher.status(Presence::Dead, None, None);
        let client = MqttClient::open(broker, ClientSetup { client_id, will, subscriptions: Vec::new(), outbox_len })?;
        let mut publisher = Self { batcher, client, health: None, status_due: Instant::now() };
        publisher.update_room();
        Ok(publisher)
    }

    pub fn observe(&mut self, observation: &Observation) {
        let messages = self.batcher.observe(observation);
        if !messages.is_empty() {
            self.send(messages);
            self.report_if_due();
        }
    }

    pub fn set_clock(&mut self, mapping: ClockMapping) {
        self.batcher.clock = Some(mapping.into());
    }

    pub fn set_health(&mut self, health: &Status) {
        self.health = Some(health.clone());
        self.report_if_due();
    }

    /// Publishes this sensor's own survey, slots or piconets, unless the broker is away.
    pub fn tell_of_band(&self, line: &Line) {
        let (batcher, SensorSettings { topics, name, .. }) = (&self.batcher, &self.batcher.settings);
        match line {
            _ if self.client.connection().is_none() => {}
            Line::Survey { time_s, record } => {
                band::publish_survey(&self.client, topics.survey(Some(name)), record, |body| {
                    batcher.stamp(*time_s, body)
                });
            }
            Line::Slots { time_s, list } => {
                let topic = topics.slots(Some(name), &list.band);
                band::publish_slots(&self.client, topic, list, |body| batcher.stamp(*time_s, body));
            }
            Line::Piconet { time_s, piconet, .. } => {
                let (topic, payload) = (topics.piconet(name, piconet.name), batcher.stamp(*time_s, piconet));
                self.client.publish(Message { topic, payload, retention: Retention::None });
            }
            Line::Classic { time_s, forecast } => {
                let topic = topics.classic_forecast(name, forecast.piconet);
                let (payload, _) = cut_to_fit(forecast.count(), self.client.room(&topic), |count| {
                    let payload = batcher.stamp(*time_s, forecast.cut_to(count));
                    let bytes = payload.len();
                    (payload, bytes)
                });
                self.client.publish(Message { topic, payload, retention: Retention::None });
            }
            _ => {}
        }
    }

    /// Those for which the broker was away or too slow.
    pub fn lost_messages(&self) -> u64 {
        self.client.unsent()
    }

    /// Fails if the broker was never reached.
    pub fn finish(mut self) -> Result<()> {
        let last = self.batcher.flush();
        self.send(last);
        let farewell = self.status(Presence::Offline);
        self.client.close(farewell)
    }

    fn update_room(&mut self) {
        let SensorSettings { topics, name, shares, .. } = &self.batcher.settings;
        // The last share has the longest topic.
        self.batcher.room = shares.last().map_or(usize::MAX, |&share| self.client.room(&topics.packets(name, share)));
    }

    fn send(&mut self, messages: Vec<Message>) {
        self.update_room();
        for message in messages {
            self.client.publish(message);
        }
    }

    fn report_if_due(&mut self) {
        if self.client.connection().is_some() && Instant::now() >= self.status_due {
            self.status_due = Instant::now() + STATUS_PERIOD;
            self.client.publish(self.status(Presence::Online));
        }
    }

    fn status(&self, state: Presence) -> Message {
        let status = |health| self.batcher.status(state, Some(self.lost_messages()), health);
        let whole = status(self.health.as_ref());
        if whole.payload.len() <= self.client.room(&whole.topic) { whole } else { status(None) }
    }
}
