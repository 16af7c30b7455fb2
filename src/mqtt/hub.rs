//! The fusion process: sensors' batches in, connections and forecasts out.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use serde::Serialize;

use super::band::BandPublisher;
use super::broker::Broker;
use super::client::MqttClient;
use super::message::{ClientSetup, Message, Received, Retention};
use super::publisher::{ForecastPublisher, FusedClock, FusedState, SensorReport, SensorState};
use super::registry::SensorRegistry;
use super::topic::{Share, Topics};
use super::wire::{self, Presence, VERSION};
use crate::error::Result;
use crate::output::stream::{Announcer, Line, SlotRequest, Update};
use crate::time::Time;
use crate::track::Tracker;

/// The tracker is brought up to date at most this often, so that many sensors cost no more steps than few.
const STEP: Duration = Duration::from_millis(20);
/// And at least this often while a backlog is worked off.
const LONGEST_STEP: Duration = Duration::from_millis(200);
const STATUS_PERIOD: Duration = Duration::from_secs(1);
/// Room for a connection and a forecast for each of 4096 links.
const OUTBOX_LEN: usize = 8192;

pub(crate) struct HubSettings {
    pub topics: Topics,
    pub share: Share,
    pub horizon: Duration,
    /// How long to wait for a sensor that is late.
    pub wait: Duration,
    pub slots: SlotRequest,
}

#[derive(Serialize)]
struct HubStatus {
    version: u32,
    state: Presence,
    #[serde(flatten)]
    figures: Option<Figures>,
}

#[derive(Serialize)]
struct Figures {
    time_s: Time,
    clock: Option<FusedClock>,
    sensors: Option<Vec<SensorReport>>,
    rejected_messages: u64,
    unread_messages: u64,
    lost_messages: u64,
}

pub(crate) struct Hub {
    client: MqttClient,
    registry: SensorRegistry,
    tracker: Tracker,
    /// Tells what changed. Forecasts go out whole, so it has no horizon.
    announcer: Announcer,
    publisher: ForecastPublisher,
    /// `None` for a share, which hears too little of the band to speak for it.
    band: Option<BandPublisher>,
    status_topic: String,
    status_due: Instant,
    standings: BTreeMap<String, SensorState>,
}

impl Hub {
    pub fn connect(broker: &Broker, HubSettings { topics, share, horizon, wait, slots }: HubSettings) -> Result<Self> {
        let status_topic = topics.fusion_status(share);
        let setup = ClientSetup {
            client_id: format!("hopcast-{}", wire::new_session()),
            will: status(&status_topic, Presence::Dead, None),
            subscriptions: topics.all_sensors(share),
            outbox_len: OUTBOX_LEN,
        };
        Ok(Self {
            client: MqttClient::open(broker, setup)?,
            registry: SensorRegistry::new(topics.clone(), share, wait),
            tracker: Tracker::new(),
            announcer: Announcer::new(Duration::ZERO),
            band: (share.count() == 1).then(|| BandPublisher::new(topics.clone(), slots)),
            publisher: ForecastPublisher::new(topics, horizon),
            status_topic,
            status_due: Instant::now(),
            standings: BTreeMap::new(),
        })
    }

    /// Works for a moment, and gives the news for people.
    pub fn step(&mut self) -> Result<Vec<String>> {
        let read_until = self.read()?;
        let fused = self.registry.advance(read_until);
        if fused.starts_over {
            self.tracker = Tracker::new();
            self.band.iter_mut().for_each(|band| band.announcer.start_over());
        }
        fused.observations.iter().for_each(|observation| self.tracker.observe(observation));
        let changes = if fused.starts_over || !fused.observations.is_empty() { self.publish() } else { Vec::new() };
        let mut news = self.report();
        let now = self.tracker.now();
        news.extend(changes.into_iter().filter_map(|update| Line::of(update, now, None).plain()));
        Ok(news)
    }

    /// Takes messages for one step, and tells up to which moment all were taken. Sensors are judged
    /// by that, so that our being behind does not make them look late.
    fn read(&mut self) -> Result<Instant> {
        let start = Instant::now();
        while let Some(Received { topic, payload, arrival }) = self.client.receive(start + STEP)? {
            self.registry.accept(&topic, &payload, arrival);
            if start.elapsed() > LONGEST_STEP {
                return Ok(arrival);
            }
        }
        Ok(Instant::now())
    }

    fn publish(&mut self) -> Vec<Update> {
        let (now, connections) = (self.tracker.now(), self.tracker.connections());
        let updates = self.announcer.update(&connections, now);
        self.publisher.note(&updates);
        let state = FusedState { now, clock: FusedClock::of(&self.registry), connections: &connections };
        self.publisher.publish(&self.client, &state);
        if let Some(band) = &mut self.band {
            band.publish(&self.client, &state, &self.tracker, &mut self.registry.fusion);
        }
        updates
    }

    /// Publishes the status when it is due or a sensor's standing has changed, and tells of such changes.
    fn report(&mut self) -> Vec<String> {
        let sensors = SensorReport::all(&self.registry);
        let standings = sensors.iter().map(|sensor| (sensor.session.clone(), sensor.state)).collect();
        let before = std::mem::replace(&mut self.standings, standings);
        let changed = sensors.iter().filter(|sensor| before.get(&sensor.session) != Some(&sensor.state));
        let news: Vec<String> = changed.map(|sensor| describe(self.tracker.now(), sensor)).collect();
        if self.client.connection().is_some() && (!news.is_empty() || Instant::now() >= self.status_due) {
            self.status_due = Instant::now() + STATUS_PERIOD;
            self.client.publish(self.status(Presence::Online, sensors));
        }
        news
    }

    /// The sensors are left out if the broker has no room for them.
    fn status(&self, state: Presence, sensors: Vec<SensorReport>) -> Message {
        let with = |sensors| status(&self.status_topic, state, Some(self.figures(sensors)));
        let whole = with(Some(sensors));
        if whole.payload.len() <= self.client.room(&whole.topic) { whole } else { with(None) }
    }

    fn figures(&self, sensors: Option<Vec<SensorReport>>) -> Figures {
        Figures {
            time_s: self.tracker.now(),
            clock: FusedClock::of(&self.registry),
            sensors,
            rejected_messages: self.registry.rejected,
            unread_messages: self.client.unread(),
            lost_messages: self.client.unsent(),
        }
    }

    /// Fails if the broker was never reached.
    pub fn finish(self) -> Result<()> {
        let farewell = self.status(Presence::Offline, SensorReport::all(&self.registry));
        self.client.close(farewell)
    }
}

fn status(topic: &str, state: Presence, figures: Option<Figures>) -> Message {
    let payload = wire::to_json(&HubStatus { version: VERSION, state, figures });
    Message { topic: topic.to_owned(), payload, retention: Retention::UntilReplaced }
}

fn describe(now: Time, report: &SensorReport) -> String {
    let state = match report.state {
        SensorState::Aligned => {
            format!("aligned, {:+.2} ppm, channels {}", report.skew_ppm.unwrap_or(0.0), report.channels)
        }
        SensorState::Unaligned => "heard, but not yet aligned".into(),
        SensorState::Silent => "silent".into(),
        SensorState::Gone => "gone".into(),
    };
    format!("{:9.3} s  sensor {} {state}", now.as_secs_f64(), report.sensor)
}
