//! What fusion publishes for consumers: connections, forecasts and its own status.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use serde::Serialize;

use super::client::MqttClient;
use super::message::{Message, Retention, cut_to_fit};
use super::registry::{RunCounts, SensorRegistry, SensorRun};
use super::topic::{Name, Topics};
use super::wire::{self, VERSION};
use crate::alignment::{Basis, ClockMap};
use crate::ble::{AccessAddress, ChannelSet};
use crate::forecast::forecast;
use crate::fusion::FusedSensor;
use crate::output::record::AccessRecord;
use crate::output::stream::Update;
use crate::time::Time;
use crate::track::Connection;

/// A connection's forecast is replaced this often, and at once when the connection changes.
const FORECAST_PERIOD: Duration = Duration::from_millis(200);
/// The broker drops a retained connection that is not renewed, as after fusion has died.
const CONNECTION_LIFETIME: Duration = Duration::from_secs(60);
const RENEWAL_PERIOD: Duration = Duration::from_secs(20);

/// The fused clock: whose it is, and one instant on it in Unix time.
#[derive(Clone, Debug, Serialize)]
pub(super) struct FusedClock {
    sensor: Name,
    session: String,
    #[serde(flatten)]
    unix: Option<UnixMapping>,
}

#[derive(Clone, Copy, Debug, Serialize)]
struct UnixMapping {
    time_s: Time,
    unix_time_s: Time,
    rate: f64,
    uncertainty_s: f64,
}

impl FusedClock {
    /// Unix time comes from the most senior sensor that tells it.
    pub fn of(registry: &SensorRegistry) -> Option<Self> {
        let (sensor, session) = registry.reference.clone()?;
        let mapping = |member: &FusedSensor| {
            let (map, own) =
                (member.clock.as_ref()?, registry.runs.values().find(|run| run.id == member.sensor)?.clock?);
            Some(UnixMapping {
                time_s: map.to_reference(Time::from_nanos(own.time_ns)),
                unix_time_s: Time::from_nanos(own.unix_time_ns),
                rate: own.rate * (1.0 + map.skew_ppm() * 1e-6),
                uncertainty_s: own.uncertainty_s,
            })
        };
        Some(Self { sensor, session, unix: registry.fusion.members().iter().filter(|m| m.leads()).find_map(mapping) })
    }

    pub fn unix_of(&self, time: Time) -> Option<Time> {
        self.unix.map(|unix| unix.unix_time_s.plus_seconds(time.seconds_since(unix.time_s) * unix.rate))
    }
}

/// What the tracker knows at one moment.
pub(super) struct FusedState<'a> {
    pub now: Time,
    pub clock: Option<FusedClock>,
    pub connections: &'a [Connection],
}

#[derive(Serialize)]
struct Envelope<'a, T> {
    version: u32,
    time_s: Time,
    clock: Option<&'a FusedClock>,
    #[serde(flatten)]
    body: T,
}

#[derive(Serialize)]
struct Forecast<'a> {
    access_address: AccessAddress,
    horizon_s: f64,
    accesses: &'a [TimedAccess],
}

#[derive(Serialize)]
struct TimedAccess {
    #[serde(flatten)]
    access: AccessRecord,
    unix_time_s: Option<Time>,
}

impl FusedState<'_> {
    pub fn stamp(&self, body: impl Serialize) -> Vec<u8> {
        wire::to_json(&Envelope { version: VERSION, time_s: self.now, clock: self.clock.as_ref(), body })
    }
}

/// Keeps the broker's picture of the connections up to date, through outages too.
pub(super) struct ForecastPublisher {
    topics: Topics,
    horizon: Duration,
    /// Those whose retained message must be written, or deleted if they are no more.
    outdated: BTreeSet<AccessAddress>,
    /// When each forecast that still stands was made.
    forecasts: BTreeMap<AccessAddress, Time>,
    /// When, and over which connection to the broker, all were last renewed.
    renewed: Option<(Instant, u64)>,
    has_cut_short: bool,
}

impl ForecastPublisher {
    pub fn new(topics: Topics, horizon: Duration) -> Self {
        Self {
            topics,
            horizon,
            outdated: BTreeSet::new(),
            forecasts: BTreeMap::new(),
            renewed: None,
            has_cut_short: false,
        }
    }

    pub fn note(&mut self, updates: &[Update]) {
        self.outdated.extend(updates.iter().filter_map(|update| match update {
            Update::Connection(connection) => Some(connection.access_address),
            Update::Forgotten(address) => Some(*address),
            Update::Access(_) | Update::Withdrawn(_) => None,
        }));
    }

    /// While the broker is away nothing is queued, since it would be stale on arrival.
    pub fn publish(&mut self, client: &MqttClient, fused: &FusedState) {
        let Some(number) = client.connection() else { return };
        let known: BTreeMap<_, _> = fused.connections.iter().map(|known| (known.access_address, known)).collect();
        if self.renewed.is_none_or(|(at, over)| over != number || at.elapsed() > RENEWAL_PERIOD) {
            self.renewed = Some((Instant::now(), number));
            self.outdated.extend(known.keys());
        }
        let is_old =
            |address: &&AccessAddress| self.forecasts.get(address).is_none_or(|&at| fused.now >= at + FORECAST_PERIOD);
        let due: BTreeSet<_> = known.keys().filter(is_old).chain(&self.outdated).copied().collect();
        for address in due {
            self.publish_forecast(client, fused, address, known.get(&address).copied());
        }
        self.outdated.retain(|&address| {
            let payload = known.get(&address).map(|connection| fused.stamp(connection)).unwrap_or_default();
            let retention = Retention::For(CONNECTION_LIFETIME);
            !client.publish(Message { topic: self.topics.connection(address), payload, retention })
        });
    }

    /// An empty forecast is sent once, to withdraw the one before.
    fn publish_forecast(
        &mut self,
        client: &MqttClient,
        fused: &FusedState,
        address: AccessAddress,
        known: Option<&Connection>,
    ) {
        let timed = |access| TimedAccess {
            access: AccessRecord::from(&access),
            unix_time_s: fused.clock.as_ref().and_then(|clock| clock.unix_of(access.time)),
        };
        let connections = known.map(std::slice::from_ref).unwrap_or_default();
        let (times, accesses): (Vec<_>, Vec<_>) =
            forecast(connections, fused.now, self.horizon).map(|access| (access.time, timed(access))).unzip();
        if !accesses.is_empty() {
            self.forecasts.insert(address, fused.now);
        } else if self.forecasts.remove(&address).is_none() {
            return;
        }
        let topic = self.topics.forecast(address);
        let (payload, count) = cut_to_fit(accesses.len(), client.room(&topic), |count| {
            // It must not seem to promise silence where accesses were left out.
            let left_out = times.get(count).map(|next| next.seconds_since(fused.now));
            let horizon_s = left_out.unwrap_or(self.horizon.as_secs_f64());
            let payload = fused.stamp(Forecast { access_address: address, horizon_s, accesses: &accesses[..count] });
            let bytes = payload.len();
            (payload, bytes)
        });
        if count < accesses.len() && !std::mem::replace(&mut self.has_cut_short, true) {
            log::warn!("forecasts are cut short to fit the broker's limit on size; raise that, or lower --horizon");
        }
        client.publish(Message { topic, payload, retention: Retention::None });
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum SensorState {
    /// Its packets are used.
    Aligned,
    /// Its clock is not yet known, so its packets are not used.
    Unaligned,
    Silent,
    Gone,
}

/// A sensor in fusion's status.
#[derive(Debug, Serialize)]
pub(super) struct SensorReport {
    pub sensor: Name,
    pub session: String,
    pub state: SensorState,
    pub channels: ChannelSet,
    /// One instant on its own clock and on the fused one.
    sensor_time_s: Option<Time>,
    time_s: Option<Time>,
    pub skew_ppm: Option<f64>,
    scatter_s: Option<f64>,
    aligned_by: Option<Basis>,
    #[serde(flatten)]
    counts: RunCounts,
    unused_packets: Option<u64>,
}

impl SensorReport {
    pub fn all(registry: &SensorRegistry) -> Vec<Self> {
        registry.runs.iter().map(|(key, run)| Self::new(key.clone(), run, registry.fusion.member(run.id))).collect()
    }

    fn new((sensor, session): (Name, String), run: &SensorRun, member: Option<&FusedSensor>) -> Self {
        let clock = member.and_then(|member| member.clock.as_ref());
        let state = match (run.is_gone, member.is_some_and(|member| member.awaited), clock) {
            (true, ..) => SensorState::Gone,
            (_, false, _) => SensorState::Silent,
            (.., None) => SensorState::Unaligned,
            _ => SensorState::Aligned,
        };
        Self {
            sensor,
            session,
            state,
            channels: run.channels,
            sensor_time_s: member.map(|member| member.now),
            time_s: member.and_then(FusedSensor::fused_now),
            skew_ppm: clock.map(|clock| clock.skew_ppm()),
            scatter_s: clock.map(ClockMap::jitter_s),
            aligned_by: member.and_then(|member| member.basis),
            counts: run.counts,
            unused_packets: member.map(|member| member.unused_packets),
        }
    }
}
